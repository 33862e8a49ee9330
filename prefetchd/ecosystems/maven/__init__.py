"""The files of a Maven repository, as Maven 3 asks for them."""

import re
from collections.abc import Collection, Iterable, Sequence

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
from prefetchd.ecosystems.maven import dependencies, pom, project
from prefetchd.ecosystems.maven.versions import VersionOrder, version_order
from prefetchd.model import Variant
from prefetchd.parsing.links import LinkCount, whole

_METADATA = "/maven-metadata.xml"
# Repository and group, artifact, version, and the rest of the file's name.
_FILE = re.compile(
    r"(https?://[^/]+/.+/([^/]+))/(\d[^/]*)/\2-\3((?:-[\w.-]+?)?\.[a-z]+(?:\.(?:sha\d+|md5))?)"
)
_PRE_RELEASE = re.compile(r"(?<![a-z])(?:alpha|beta|milestone|rc|cr|[abm]\d|snapshot)", re.I)


class Maven(Ecosystem):
    name, title, revision = "maven", "Maven POM or metadata", 1
    description = "The dependencies of Maven artifacts, from their POMs."
    endings = (".pom", ".jar", ".war", ".aar", ".module", ".sha1", ".sha256", ".sha512", ".md5")
    read_endings = (".pom",)
    file_variant = Variant("gzip,deflate", "")
    index_variants = (file_variant,)
    removes_files, nearest_wins, depth_first = False, True, True

    def identify(self, url: str) -> PackageFile | None:
        if not (parts := _FILE.fullmatch(url)) or parts[3].endswith("SNAPSHOT"):
            return None
        folder, name, version, ending = parts.groups()
        return PackageFile(self, f"{folder}/*/{name}-*{ending}", name, version, folder)

    def index_at(self, url: str) -> Index | None:
        folder = url.removesuffix(_METADATA)
        is_index = folder != url and not folder.endswith("SNAPSHOT")
        return Index(self, folder, url, url, certain=True) if is_index else None

    def parse(self, url: str, pieces: Iterable[bytes], files: Collection[str]) -> Listing:
        """The metadata has only versions. The layout says where their files are."""
        folder, count = url.rpartition("/")[0], LinkCount()
        endings = {parts[4] for parts in map(_FILE.fullmatch, files) if parts and parts[1] == folder}
        versions = [
            each for each in pom.read_versions(whole(pieces)) if re.fullmatch(r"\d[\w.+-]*", each, re.A)
        ]
        return Listing(
            [
                Release(
                    count.counted(f"{folder}/{version}/{folder.rpartition('/')[2]}-{version}{ending}"),
                    version,
                    ending,
                    explicit_only=bool(_PRE_RELEASE.search(version)),
                )
                for version in sorted(versions, key=version_order, reverse=True)
                for ending in sorted(endings)
            ]
        )

    def version_key(self, version: str) -> VersionOrder:
        return version_order(version)

    def requirement_at(self, url: str) -> Requirement | None:
        file = self.identify(url) if url.endswith(".pom") else None
        # Only the POM can tell where the repository's path ends and the group's begins.
        return Requirement(f":{file.package}", file.version, url, file.scope) if file else None

    def resolve(
        self, requirement: Requirement, platform: Platform, earlier: Sequence[Resolution]
    ) -> Resolving:
        return dependencies.resolve(requirement)

    def answer(self, lookup: Lookup, pieces: Iterable[bytes]) -> pom.Pom | list[str]:
        return pom.read_versions(whole(pieces)) if lookup.is_index else pom.read_pom(whole(pieces))

    def beside(self, url: str) -> tuple[str, ...]:
        return (f"{url}.sha1",)

    def read_lock(self, file: LockFile, target: Target) -> Lock | None:
        is_pom = file.name.endswith(("pom.xml", ".pom")) or re.search(r"<project[\s>]", file.text())
        return project.read_project(file, target) if is_pom else None
