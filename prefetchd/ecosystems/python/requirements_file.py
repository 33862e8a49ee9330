"""pip's requirements files, with the files that they include."""

import re
from collections.abc import Iterator

from prefetchd.ecosystems.base import Requirement
from prefetchd.ecosystems.locks import LOCAL, Lock, LockFile, Skipped, Target
from prefetchd.ecosystems.python import platforms
from prefetchd.ecosystems.python.requirements import Search, parse_requirement
from prefetchd.model import WEB_SCHEMES, Variant
from prefetchd.parsing.links import MOST_LINKS, BadDocument

MOST_FILES = 100  # that one file includes, directly or not
MOST_PLACES = 20  # further indexes and pages of links
_LONGEST_CONSTRAINT = 2000  # of all on one project together

_UV = Variant(
    "gzip, deflate, zstd",
    "application/vnd.pypi.simple.v1+json, application/vnd.pypi.simple.v1+html;q=0.2, text/html;q=0.01",
)
_OPTION = re.compile(r"(--[a-z-]+|-[a-z])[\s=]*(.*)")
_LONG_NAMES = {
    "-r": "--requirement",
    "-c": "--constraint",
    "-i": "--index-url",
    "-e": "--editable",
    "-f": "--find-links",
}
_INCLUDED_ENDINGS = (".txt", ".in", ".pip", ".lock")
_CHANGING_NOTHING = (
    "--require-hashes",
    "--trusted-host",
    "--prefer-binary",
    "--only-binary",
    "--use-feature",
)
_PATH_OR_URL = re.compile(r"[./\\~]|[A-Za-z]:[\\/]|[a-z+]+:|[\w.-]+[/\\]|[^\s@]+\.(?:whl|zip|tar\.gz)$")


def read_requirements(file: LockFile, target: Target) -> Lock | None:
    """None for markup, and for a list of URLs that is not named as a requirements file."""
    first = next(_lines(file), (0, ""))[1]
    is_named = "requirements" in file.name or "constraints" in file.name
    if not is_named and (not first or first.lower().startswith((*WEB_SCHEMES, "<"))):
        return None
    reader = _Reader(target)
    reader.read(file)
    lock = reader.lock
    # With a place to look in, the requirements of these wheels are found too.
    if reader.index or target.registry or reader.has_no_index:
        lock.roots[:0] = reader.named_wheels
    if reader.has_no_index and not reader.links:
        lock.skipped += (Skipped(each.name, LOCAL) for each in lock.roots if not each.url)
        lock.roots = []
    if lock.roots:
        repository = "" if reader.has_no_index else target.repository(reader.index)
        lock.roots = [
            each._replace(repository=repository, search=reader.search(repository)) for each in lock.roots
        ]
    return lock


class _Reader:
    def __init__(self, target: Target) -> None:
        self.lock = Lock(index_variant=_UV if target.python_client == "uv" else None)
        self.index = ""  # the last that any file names counts for all
        self.has_no_index = False
        self.extra_indexes: dict[str, None] = {}
        self.links: dict[str, None] = {}
        self.named_wheels: list[Requirement] = []
        self._target, self._lines_read = target, 0
        self._seen: set[tuple[str, str, bytes, bool]] = set()

    def read(self, file: LockFile, within: str = "", *, constrains: bool = False) -> None:
        if (key := (file.folder, file.name, file.data, constrains)) in self._seen:
            return
        self._seen.add(key)
        if len(self._seen) > MOST_FILES:
            raise BadDocument(f"it includes more than {MOST_FILES} files")
        for number, line in _lines(file):
            place = f"line {number}{within}"
            self._lines_read += 1
            if self._lines_read > MOST_LINKS:
                raise BadDocument(f"it has more than {MOST_LINKS:,} entries")
            if "${" in re.sub(r"://[^/\s]*@", "", line):  # one in a login does not matter
                self.lock.skipped.append(Skipped(place, "it needs a variable of the environment"))
            elif _OPTION.fullmatch(line):
                for option in filter(None, map(_OPTION.fullmatch, re.split(r"(?<=\S)\s+(?=--?[a-z])", line))):
                    self._obey(_LONG_NAMES.get(option[1], option[1]), option[2].strip("\"'"), file, place)
            else:
                # With one hash, pip demands that every dependency be listed.
                self.lock.is_complete |= "--hash" in line and self._target.python_client == "pip"
                self._require(
                    re.split(r"\s--?[a-zC]", line, maxsplit=1)[0].strip(), place, constrains=constrains
                )

    def search(self, index: str) -> Search | None:
        if not (self.extra_indexes or self.links):
            return None
        is_uv = self._target.python_client == "uv"
        indexes = (*self.extra_indexes, index) if is_uv else (index, *self.extra_indexes)
        return Search(() if self.has_no_index else indexes, tuple(self.links), stops_at_first=is_uv)

    def _obey(self, option: str, value: str, file: LockFile, place: str) -> None:
        if option in ("--requirement", "--constraint"):
            try:
                included = file.include(value, _INCLUDED_ENDINGS)
            except BadDocument as error:
                raise BadDocument(f"{place}: {error}") from None
            self.read(included, f" of {included.name}", constrains=option == "--constraint")
        elif option == "--index-url":
            self.index = value
        elif option == "--no-index":
            self.has_no_index = True
        elif option in ("--extra-index-url", "--find-links") and value.startswith(WEB_SCHEMES):
            (self.links if option == "--find-links" else self.extra_indexes)[value] = None
            if len(self.links) + len(self.extra_indexes) > MOST_PLACES:
                raise BadDocument(
                    f"{place}: it has more than {MOST_PLACES} further indexes and pages of links"
                )
        elif option in ("--extra-index-url", "--find-links"):
            self.lock.skipped.append(Skipped(place, LOCAL))
        elif option == "--editable":
            self.lock.add_source(place, value)
        elif option not in _CHANGING_NOTHING:
            self.lock.skipped.append(Skipped(place, f"the option {option[:30]} is not followed"))

    def _require(self, text: str, place: str, *, constrains: bool) -> None:
        if _PATH_OR_URL.match(text):
            self.lock.add_source(place, text.split()[0].removesuffix(";"))
            return
        try:
            requirement = parse_requirement(text)
        except (ValueError, SyntaxError):
            raise BadDocument(f"{place} is neither a requirement nor a URL") from None
        if not platforms.holds(requirement.condition, self._target.platform):
            return
        if requirement.url:
            self.lock.add_source(requirement.name, requirement.url)
            if (url := requirement.url.partition("#")[0]).startswith(WEB_SCHEMES) and url.endswith(".whl"):
                self.named_wheels.append(requirement._replace(url=url))
            return
        # Every requirement on a project binds the first choice of it.
        self._constrain(requirement)
        if not constrains:
            self.lock.roots.append(requirement)

    def _constrain(self, requirement: Requirement) -> None:
        parts = f"{self.lock.constraints.get(requirement.name, '')},{requirement.constraint}".split(",")
        if len(constraint := ",".join(dict.fromkeys(filter(None, parts)))) > _LONGEST_CONSTRAINT:
            raise BadDocument(f"it has too many constraints on {requirement.name}")
        self.lock.constraints[requirement.name] = constraint


def _lines(file: LockFile) -> Iterator[tuple[int, str]]:
    """With continuations joined and comments removed."""
    first, parts = 1, []
    for number, line in enumerate([*file.text().split("\n"), ""], 1):
        line = re.split(r"(?:^|\s)#", line, maxsplit=1)[0].rstrip()
        parts.append(line.removesuffix("\\"))
        if not line.endswith("\\"):
            if joined := "".join(parts).strip():
                yield first, joined
            first, parts = number + 1, []
