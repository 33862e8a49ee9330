"""npm's tarballs, as `npm install` chooses them."""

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
from prefetchd.ecosystems.npm import document, locks
from prefetchd.ecosystems.npm.versions import satisfies, series_of, version_order
from prefetchd.model import Variant, host_of

_USUAL_NODE = 20  # a log does not say, so this is raised only when a client takes what needs a later one
_USUAL_NPM, _LATEST_NODE = 10, 60
_PACKAGE = r"(?P<package>(?:@[^/%]+(?:/|%2[fF]))?(?P<name>[^/@]+))"
_VERSION = r"(?P<version>\d+\.\d+(?:\.\d+)?(?:[-+][\w.%+-]+)?)"
_TARBALL = re.compile(rf"(?P<stem>.*?/{_PACKAGE}/(?:-|download)/(?:@[^/]+/)?(?P=name))-{_VERSION}\.tgz")
_TARBALL_BY_HASH = re.compile(rf"(?P<stem>.*?/download/(?=@){_PACKAGE})/{_VERSION}/[0-9a-f]{{32,128}}")
_ENDS_IN_A_VERSION = re.compile(r"[-/]v?\d{1,16}\.\d{1,16}\.\d{1,16}(?:\.tar\.gz|/download|/tarball)?$")
_DOCUMENT = re.compile(rf"(https?://[^/]+/(?:[^@]*/)??){_PACKAGE}")


class Npm(Ecosystem):
    name, title, revision = "npm", "npm document", 2
    description = "New versions and dependencies of tarballs, from the registry's documents."
    endings = (".tgz",)
    downloads_backwards = True
    downloads_at_once = 15
    looks_a_level_ahead = True
    index_types = ("json",)
    index_variants = (Variant("gzip,deflate", "application/json"), document.BRIEF)
    file_variant = Variant("gzip,deflate", "*/*")

    def may_identify(self, url: str) -> bool:
        return url.endswith(".tgz") or "/download/@" in url

    def identify(self, url: str) -> PackageFile | None:
        is_named = url.endswith(".tgz")
        path_start = url.index("/", len("https://"))
        if not (parts := (_TARBALL if is_named else _TARBALL_BY_HASH).fullmatch(url, path_start)):
            return None
        package, version = unquote(parts["package"]), unquote(parts["version"])
        stem, series = url[:path_start] + parts["stem"], series_of(parts["version"])
        item = url if not series else f"{stem}-{series}.*.tgz" if is_named else f"{stem}/{series}.*/*"
        index = unquote(url[: parts.end("package")]) if is_named else ""
        return PackageFile(self, item, package, version, f"{host_of(url)} {package}", index_url=index)

    def index_at(self, url: str) -> Index | None:
        parts = None if url.endswith("/") else _DOCUMENT.fullmatch(url)
        if not (parts and document.is_package_name(package := unquote(parts["package"]))):
            return None
        is_escaped = package != parts["package"] and package.startswith("@")
        return Index(self, f"{host_of(url)} {package}", url, url, package, certain=is_escaped)

    def may_list(self, url: str, file: str, accept: str) -> bool:
        if not (index := self.index_at(url)):
            return False
        name = index.package.rpartition("/")[2]
        return self.may_identify(file) or (f"/{name}" in file and bool(_ENDS_IN_A_VERSION.search(file)))

    def parse(self, url: str, pieces: Iterable[bytes], files: Collection[str]) -> Listing:
        releases = document.read_document(pieces, url)
        releases.sort(key=lambda each: (each.details.deprecated, "latest" not in each.details.tags))
        # npm asks a mirror for the tarballs that it lists at its upstream, where it is set up to.
        listed = {each.url.partition("/-/")[2] for each in releases}
        taken = (file.partition("/-/") for file in files)
        mirror = next((at for at, _, name in taken if name in listed and unquote(at) == unquote(url)), None)
        releases = [_moved(each, mirror) for each in releases] if mirror else releases
        folders = {each.url.rpartition("/")[0] + "/" for each in releases}
        return Listing(releases, folders.pop() if len(folders) == 1 else "")

    def version_key(self, version: str) -> Any:
        return version_order(version)

    def successor(self, taken: str, releases: Sequence[Release], platform: Platform) -> Release | None:
        return _pick(releases, platform, {each.runs_on for each in releases if each.url == taken})

    def learn_platform(self, platform: Platform, taken: Release) -> Platform:
        platform = document.machine_of(taken, platform)
        if _runs_on(taken, platform):
            return platform
        later = (platform._replace(runtime=str(major)) for major in range(_USUAL_NODE, _LATEST_NODE, 2))
        return next((each for each in later if _runs_on(taken, each)), platform)

    def read_lock(self, file: LockFile, target: Target) -> Lock | None:
        return locks.read_lock(file, target)

    def requirement_at(self, url: str) -> Requirement | None:
        if file := self.may_identify(url) and self.identify(url):
            return Requirement(file.package, file.version, url)
        index, parts = self.index_at(url), _DOCUMENT.fullmatch(url)
        return Requirement(index.package, repository=parts[1]) if index and parts else None

    def resolve(
        self, requirement: Requirement, platform: Platform, earlier: Sequence[Resolution]
    ) -> Resolving:
        """A version that is in the tree already serves every range that it satisfies."""
        name, constraint, repository = requirement.name, requirement.constraint, requirement.repository
        release = next(
            (each.release for each in earlier if satisfies(each.release.version, constraint)), None
        )
        url = f"{repository.rstrip('/')}/{name.replace('/', '%2f')}"
        lookup = Lookup(url, Requirement(name, constraint), platform, is_index=True)
        if not (release := release or (yield lookup)):
            return None
        if requirement.condition == document.ONLY_LOOKED_UP:
            return Resolution(requirement, release, (), (), url)
        # npm looks up the packages for other machines too, but does not download them.
        files = (requirement.url or release.url,) if document.installs_on(release, platform) else ()
        requires = document.requirements_of(release, repository)
        return Resolution(requirement, release, files, requires, url, is_left_out=not files)

    def answer(self, lookup: Lookup, pieces: Iterable[bytes]) -> Release | None:
        releases = document.read_document(pieces, lookup.url, with_needs=True)
        constraint = lookup.requirement.constraint if lookup.requirement else ""
        if tagged := [each for each in releases if constraint in each.details.tags]:
            return tagged[0]
        latest = [each for each in releases if "latest" in each.details.tags]
        fitting = [each for each in latest if constraint in ("", "*") or satisfies(each.version, constraint)]
        if fitting and not fitting[0].details.deprecated and _runs_on(fitting[0], lookup.platform):
            return fitting[0]
        return _pick([each for each in releases if satisfies(each.version, constraint)], lookup.platform, ())


def _pick(releases: Sequence[Release], platform: Platform, proven: Collection[str]) -> Release | None:
    """The first, where one that the client's Node.js runs beats one that is not deprecated."""

    def merit(release: Release) -> tuple[bool, bool]:
        return release.runs_on in proven or _runs_on(release, platform), not release.details.deprecated

    return max(releases, key=merit, default=None)


def _runs_on(release: Release, platform: Platform) -> bool:
    node = [*(platform.runtime or str(_USUAL_NODE)).split("."), "99", "0"][:3]
    npm = max(_USUAL_NPM, int(node[0]) // 2 - 1)  # the one that comes with it
    ranges = zip((".".join(node), f"{npm}.99.0"), release.runs_on.split("\n"), strict=False)
    return all(not wanted or satisfies(version, wanted) for version, wanted in ranges)


def _moved(release: Release, folder: str) -> Release:
    _, mark, name = release.url.partition("/-/")
    return release._replace(url=folder + mark + name) if mark else release
