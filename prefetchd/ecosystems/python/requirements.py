"""What pip chooses for a requirement, and what the chosen file requires in turn."""

import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Sequence
from email.parser import BytesHeaderParser
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

from prefetchd.ecosystems.base import Lookup, Platform, Release, Requirement, Resolution, Resolving
from prefetchd.ecosystems.python import platforms
from prefetchd.ecosystems.python.index import File, as_pip_spells, parsed_version
from prefetchd.ecosystems.python.names import file_name, project_name
from prefetchd.parsing.links import BadDocument

MOST_REQUIREMENTS = 2000  # of one file, with all its extras
_LONGEST_LINE, _LARGEST_METADATA, _WHEEL_IN_MEMORY = 2000, 4 << 20, 8 << 20
_METADATA = re.compile(r"[^/]+\.dist-info/METADATA")


class Search(NamedTuple):
    """Where an installer looks for a project: --index-url, --extra-index-url and --find-links."""

    indexes: tuple[str, ...]
    links: tuple[str, ...] = ()  # pages of links, or files
    stops_at_first: bool = False  # of the indexes that have the project, as uv does; pip compares them all

    def find(self, wanted: Requirement, platform: Platform) -> Generator[Lookup, Any, Release | None]:
        found: list[Release | None] = []
        for url in self.links:
            found.append(
                Release(url) if file_name(url) else (yield Lookup(url, wanted, platform, is_index=True))
            )
        is_one_of_several = len(self.indexes + self.links) > 1
        for index in self.indexes:
            url = f"{index.rstrip('/')}/{wanted.name}/"
            found.append(
                (yield Lookup(url, wanted, platform, is_index=True, may_be_absent=is_one_of_several))
            )
            if found[-1] and self.stops_at_first:
                break
        if self.indexes and not is_one_of_several:
            return found[0]
        # Of two equal files, pip takes the one that it found last.
        files = [
            File(each.url, name, version, "", False, bool(each.details), each.size)
            for each in (found if self.stops_at_first else reversed(found))
            if each and (name := file_name(each.url)) and (version := parsed_version(name.version))
        ]
        return choose(wanted, list(filter(fitting(wanted, platform), files)), platform)


def parse_requirement(text: str, repository: str = "") -> Requirement:
    """From a line such as `name[extra]>=1; marker` (PEP 508). Raises ValueError."""
    from packaging.requirements import Requirement as Parsed  # slow to import

    if len(text) > _LONGEST_LINE:
        raise ValueError(f"a requirement is longer than {_LONGEST_LINE:,} characters")
    try:
        parsed = Parsed(text)
    except RecursionError:
        raise ValueError("a requirement is nested too deeply") from None
    extras = frozenset(map(project_name, parsed.extras)) or None
    name, marker = project_name(parsed.name), str(parsed.marker or "")
    return Requirement(name, str(parsed.specifier), parsed.url or "", repository, marker, extras)


def resolve(requirement: Requirement, platform: Platform, earlier: Sequence[Resolution]) -> Resolving:
    """An environment has one version of a project, so all requirements on it count together."""
    if not platforms.holds(requirement.condition, platform):
        return None
    extras = requirement.details if isinstance(requirement.details, frozenset) else frozenset()
    if earlier and not requirement.url:
        last = earlier[-1].requirement
        constraints = {*requirement.constraint.split(","), *last.constraint.split(",")} - {""}
        requirement = requirement._replace(constraint=",".join(sorted(constraints)), url=last.url)
    release: Release | None
    if earlier and _is_met_by(earlier[-1].release, requirement):
        release = earlier[-1].release
    elif requirement.url:
        url = requirement.url.removesuffix(".metadata")
        release = Release(url, requirement.constraint.lstrip("="), details=url != requirement.url)
    else:
        search = requirement.search or Search((requirement.repository,))
        release = yield from search.find(Requirement(requirement.name, requirement.constraint), platform)
        if not release:
            return None
    declared: Iterable[Requirement] | None = None
    metadata = f"{release.url}.metadata" if release.details and not platform.skips_metadata else ""
    if metadata:
        declared = yield Lookup(metadata)
    elif release.url.endswith(".whl"):
        declared = yield Lookup(release.url, is_large=True)
    requires, on_request = list[Requirement](), list[Requirement]()
    for each in (each for each in declared or () if not each.url):
        if any(platforms.holds(each.condition, platform, extra) for extra in ("", *extras)):
            requires.append(
                each._replace(repository=requirement.repository, search=requirement.search, condition="")
            )
        elif "extra" in each.condition:
            on_request.append(each)
    replaces = bool(earlier) and release.url != earlier[-1].release.url
    named_by = metadata or release.url
    return Resolution(
        requirement, release, (release.url,), tuple(requires), named_by, replaces, tuple(on_request)
    )


def with_extra_needing(resolution: Resolution, project: str, platform: Platform) -> Requirement | None:
    """pip looks up an extra's requirements in their order. Of extras that begin alike, the smallest."""
    extras: dict[str, list[Requirement]] = {}
    for each in resolution.on_request:
        for extra in map(project_name, platforms.extras_in(each.condition)):
            extras.setdefault(extra, []).append(each)
    fitting = []
    for extra, declared in extras.items():
        if any(each.name == project for each in declared):
            needs = [each.name for each in declared if platforms.holds(each.condition, platform, extra)]
            if needs[:1] == [project]:
                fitting.append((len(needs), extra))
    return resolution.requirement._replace(details=frozenset({min(fitting)[1]})) if fitting else None


def fitting(requirement: Requirement, platform: Platform) -> Callable[[File], bool]:
    """Whether pip would consider a file at all."""
    from packaging.specifiers import SpecifierSet

    try:
        specifiers = SpecifierSet(requirement.constraint)
    except ValueError:
        return lambda _: False
    is_pinned = any(each.operator in ("==", "===") and "*" not in each.version for each in specifiers)
    return lambda file: (
        file.name.project == requirement.name
        and (is_pinned or not file.yanked)
        and platforms.preference(file.name, platform) is not None
        and platforms.admits(file.requires_python, platform)
        and specifiers.contains(file.version, prereleases=True)
    )


def choose(requirement: Requirement, files: Sequence[File], platform: Platform) -> Release | None:
    """Of `fitting` files, the newest first. The release's `details` say whether it has a metadata file."""
    from packaging.specifiers import SpecifierSet

    if not files:
        return None
    # Pre-releases count only if they are asked for, or if there is nothing else.
    allowed = set(SpecifierSet(requirement.constraint).filter({file.version for file in files}))

    def merit(file: File) -> tuple[Any, ...]:
        return not file.yanked, file.version, -(platforms.preference(file.name, platform) or 0)

    if not (best := max((file for file in files if file.version in allowed), key=merit, default=None)):
        return None
    return Release(as_pip_spells(best.url), str(best.version), details=best.has_metadata, size=best.size)


def read_metadata(data: bytes) -> tuple[Requirement, ...]:
    headers = BytesHeaderParser().parsebytes(data[:_LARGEST_METADATA])
    if "Name" not in headers:
        raise BadDocument("it is not a package's metadata")
    if len(lines := headers.get_all("Requires-Dist", [])) > MOST_REQUIREMENTS:
        raise BadDocument(f"it has more than {MOST_REQUIREMENTS:,} requirements")
    try:
        return tuple(parse_requirement(" ".join(str(line).split())) for line in lines)
    except ValueError:
        raise BadDocument("a Requires-Dist line is malformed") from None


def metadata_in_wheel(pieces: Iterable[bytes]) -> bytes:
    """A zip file is read from its end, so a large one waits in a temporary file that has no name."""
    with SpooledTemporaryFile(_WHEEL_IN_MEMORY) as file:
        try:
            for piece in pieces:
                file.write(piece)
            wheel = zipfile.ZipFile(file)
            with wheel.open(next(filter(_METADATA.fullmatch, wheel.namelist()), "")) as metadata:
                return metadata.read(_LARGEST_METADATA)
        except BadDocument:
            raise
        except (zipfile.BadZipFile, zlib.error, OSError, EOFError, KeyError, RuntimeError, ValueError):
            raise BadDocument("it is not a wheel with a METADATA file") from None


def _is_met_by(release: Release, requirement: Requirement) -> bool:
    from packaging.specifiers import SpecifierSet

    if requirement.url:
        return release.url == requirement.url.removesuffix(".metadata")
    try:
        return SpecifierSet(requirement.constraint).contains(release.version, prereleases=True)
    except ValueError:
        return False
