"""Debian's packages. apt pipelines its requests, so it needs no dependency walk."""

import re
from collections.abc import Collection, Iterable
from urllib.parse import unquote

from prefetchd.ecosystems.apt import lists
from prefetchd.ecosystems.apt.versions import VersionOrder, version_order
from prefetchd.ecosystems.base import Ecosystem, Index, Listing, PackageFile
from prefetchd.model import Variant, host_of
from prefetchd.parsing.links import whole

_DEB = re.compile(r"([a-z0-9][^_]*)_(\d[^_]*)_([a-z0-9-]+)(?:_[0-9a-f]{32,64})?(\.[ud]?deb)")
_VENDORS_VERSION = re.compile(
    r"(?<=[-_/])(?<!x86[-_])(?:[0-9a-f]{8,}(?![a-z0-9])|v?\d[a-z0-9~+%]*(?:[.-]\d[a-z0-9~+%]*)*)"
)
_BY_HASH = re.compile(r"(.+/by-hash/(?:MD5Sum|SHA\d+))/[0-9a-f]{32,128}")
_EXPLICIT_SUITES = ("backports", "backports-sloppy", "experimental")  # even if their Release file is unread


class Apt(Ecosystem):
    name, title, revision = "apt", "apt index", 2
    description = "New versions of Debian packages, from Release and Packages files."
    endings = (".deb", ".udeb", ".ddeb")
    index_variants = (Variant("", "text/*"),)
    is_archive = True

    def may_identify(self, url: str) -> bool:
        return url.endswith(self.endings) or "/by-hash/" in url

    def identify(self, url: str) -> PackageFile | None:
        host = host_of(url)
        if not url.endswith(self.endings):
            by_hash = _BY_HASH.fullmatch(url)
            return PackageFile(self, f"{by_hash[1]}/*", "", "", host, is_index=True) if by_hash else None
        folder, _, name = url.rpartition("/")
        if not (parts := _DEB.fullmatch(name)):
            return PackageFile(self, _vendors_item(url), "", "", host)
        package, version, architecture, ending = parts.groups()
        # A package moves with its source package and its component, and to the archive of security fixes.
        archive, pool, _ = f"{folder}/".replace("-security/pool/", "/pool/").partition("/pool/")
        item = f"{archive}{pool and '/pool/*/'}{package}_*_{architecture}{ending}"
        return PackageFile(self, item, unquote(package), unquote(version), host)

    def index_at(self, url: str) -> Index | None:
        is_release = url.endswith(("/InRelease", "/Release"))
        if not (place := url.rpartition("/")[0] if is_release else lists.folder_of_list(url)):
            return None
        in_dists = "/dists/" in place
        suite = place.rsplit("/", 2)[0] if in_dists and not is_release else place
        return Index(
            self,
            host_of(url),
            place,
            suite,
            certain=in_dists or not url.endswith(("/Release", "/Packages")),
            lists_indexes=is_release,
            is_immutable="/by-hash/" in url,
            explicit_only=suite.endswith(_EXPLICIT_SUITES),
        )

    def parse(self, url: str, pieces: Iterable[bytes], files: Collection[str]) -> Listing:
        if url.endswith(("/InRelease", "/Release")):
            return lists.read_release(whole(pieces), url)
        names = {file.package for file in map(self.identify, files) if file}
        return Listing(lists.read_packages(pieces, url, names), lists.archive_of(url))

    def version_key(self, version: str) -> VersionOrder:
        return version_order(version)


def _vendors_item(url: str) -> str:
    """Vendors name their files as they like. Only the index can say which package one is."""
    path_start, ending = url.index("/", len("https://")), url.rindex(".")
    path = _VENDORS_VERSION.sub("*", url[path_start:ending])
    return f"{url[:path_start]}{path}{'' if '*' in path else '*'}{url[ending:]}"
