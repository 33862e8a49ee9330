"""Python's wheels and source archives, as pip chooses them."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any
from urllib.parse import unquote

from prefetchd.ecosystems.base import (
    Ecosystem,
    Index,
    Listing,
    Lookup,
    PackageFile,
    Platform,
    Release,
    Requirement,
    Resolution,
    Resolving,
)
from prefetchd.ecosystems.locks import Lock, LockFile, Target
from prefetchd.ecosystems.python import index, locks, platforms, requirements
from prefetchd.ecosystems.python.names import file_name, project_name
from prefetchd.model import Variant
from prefetchd.parsing.links import whole

_PIP = "application/vnd.pypi.simple.v1+json, application/vnd.pypi.simple.v1+html; q=0.1, text/html; q=0.01"
_HASHED_FOLDERS = re.compile(r"(?:/[0-9a-f]{2,3}){0,3}/[0-9a-f]{8,}(?=/|$)")
# The folders in which an archive is a Python package, though no index has said so.
_REPOSITORY = re.compile(r"/(?:packages|\+?simple|pypi|\+f)/")
_SIMPLE_INDEX = re.compile(r"/\+?simple/[\w.-]+/$")
_PROJECT = re.compile(r"[A-Za-z0-9][\w.-]*")


class Python(Ecosystem):
    name, title, revision = "python", "Python index", 2
    description = "New versions and dependencies of wheels and source archives, from simple indexes."
    endings = (".whl", ".metadata", ".tar.gz", ".zip", ".tar.bz2")
    read_endings = (".whl", ".metadata")
    index_types = ("html", "json")
    index_variants = (Variant("gzip, deflate", _PIP),)
    file_variant = Variant("identity", "*/*")

    def identify(self, url: str) -> PackageFile | None:
        if not (name := file_name(url)):
            return None
        path_start = url.index("/", len("https://"))
        folder = url[path_start : url.rindex("/")]
        certain = bool(name.tags or url.endswith(".metadata") or _REPOSITORY.search(f"{folder}/"))
        # Any software is released as name-1.2.zip or name-20250101.tar.gz, and so are reports and backups.
        if not (certain or (url.endswith(".tar.gz") and re.match(r"\d+\.\d", name.version))):
            return None
        parts = _HASHED_FOLDERS.sub("/*", folder).split("/")
        folder = "/".join("*" if unquote(part).removeprefix("v") == name.version else part for part in parts)
        item = f"{url[:path_start]}{folder}/{name.project}-*{name.kind}"
        return PackageFile(self, item, name.project, name.version, name.project, certain)

    def index_at(self, url: str) -> Index | None:
        """Indexes stand under any folder, with a final slash."""
        folder, _, name = url.removesuffix("/").rpartition("/")
        if not (url.endswith("/") and folder.count("/") >= 2 and _PROJECT.fullmatch(name)):
            return None
        project = project_name(name)
        return Index(self, project, url, url, project, certain=bool(_SIMPLE_INDEX.search(url)))

    def may_list(self, url: str, file: str, accept: str) -> bool:
        """Any page may link to wheels (--find-links). A plain archive needs its project's page, or pip."""
        if not (name := file_name(file)):
            return False
        is_own_page = (page := self.index_at(url)) is not None and page.package == name.project
        return (
            is_own_page
            or "vnd.pypi." in accept
            or (file.endswith(self.endings) and bool(self.identify(file)))
        )

    def parse(self, url: str, pieces: Iterable[bytes], files: Collection[str]) -> Listing:
        projects = {name.project for name in map(file_name, files) if name}
        found = index.read_files(pieces, url, lambda file: not files or file.name.project in projects, files)
        return Listing(list(index.releases_of(found)))

    def version_key(self, version: str) -> Any:
        return index.parsed_version(version) or index.parsed_version("0.dev0")

    def successor(self, taken: str, releases: Sequence[Release], platform: Platform) -> Release | None:
        before = next((each for each in releases if each.url == taken), None)
        suitable = [
            each
            for each in _of_the_same_flavour(taken, releases)
            if not each.explicit_only
            and ((before and each.runs_on == before.runs_on) or platforms.admits(each.runs_on, platform))
        ]
        # A release may have several wheels for a platform, and the one tagged most like the last is taken.
        builds = (each for each in suitable if each.version == suitable[0].version)
        return max(builds, key=lambda each: len(_tags(each.url) & _tags(taken)), default=before)

    def learn_platform(self, platform: Platform, taken: Release) -> Platform:
        name = None if "-none-any." in taken.url else file_name(taken.url)
        return platforms.shown_by(name, platform) if name else platform

    def read_lock(self, file: LockFile, target: Target) -> Lock | None:
        return locks.read_lock(file, target)

    def skips_metadata(self, url: str) -> bool | None:
        return url.endswith(".whl") if url.endswith(self.read_endings) else None

    def requirement_at(self, url: str) -> Requirement | None:
        if found := self.index_at(url):
            return Requirement(found.package, repository=url[:-1].rpartition("/")[0] + "/")
        name = file_name(url) if url.endswith(self.endings) else None
        return Requirement(name.project, f"=={name.version}", url) if name else None

    def resolve(
        self, requirement: Requirement, platform: Platform, earlier: Sequence[Resolution]
    ) -> Resolving:
        return requirements.resolve(requirement, platform, earlier)

    def option_needing(self, resolution: Resolution, package: str, platform: Platform) -> Requirement | None:
        return requirements.with_extra_needing(resolution, package, platform)

    def turn_of(self, requirement: Requirement, depth: int) -> tuple[Any, ...]:
        """pip settles what is pinned first, then what has an upper bound, then what the user named."""
        constraint = requirement.constraint if depth else ""
        is_bounded = any(sign in constraint for sign in ("<", "~=", "=="))
        is_pinned = "==" in constraint and "*" not in constraint
        return not is_pinned, not is_bounded, depth > 0, not constraint, requirement.name if depth else ""

    def answer(self, lookup: Lookup, pieces: Iterable[bytes]) -> Release | tuple[Requirement, ...] | None:
        if lookup.requirement:
            fits = requirements.fitting(lookup.requirement, lookup.platform)
            return requirements.choose(
                lookup.requirement, index.read_files(pieces, lookup.url, fits), lookup.platform
            )
        data = requirements.metadata_in_wheel(pieces) if lookup.is_large else whole(pieces)
        return requirements.read_metadata(data)


def _of_the_same_flavour(taken: str, releases: Sequence[Release]) -> Sequence[Release]:
    """Whoever took a +cpu build wants the next +cpu build. A label that never recurs is a commit's name."""
    name = file_name(taken)
    public, _, label = (name.version if name else "").partition("+")
    others = [each.version.partition("+") for each in releases if name and each.version != name.version]
    is_flavour = any(version == public or other == label for version, _, other in others)
    return [each for each in releases if each.version.partition("+")[2] == label] if is_flavour else releases


def _tags(wheel_url: str) -> set[str]:
    return {tag for tags in wheel_url.split("-")[-3:] for tag in tags.split(".")}
