"""One name, the item, for all versions of one file for one platform.

An item is the URL with a `*` for each part that a release changes. It says which URLs are alike, and is never
turned back into one: only a document can say where the item is now.
"""

import re
from enum import StrEnum
from typing import NamedTuple


class Family(StrEnum):
    """Whose naming a URL follows, and so which document lists its current version."""

    DEB = "deb"
    APT_INDEX = "apt_index"
    PYTHON = "python"
    NPM = "npm"
    ASSET = "asset"


class Versioned(NamedTuple):
    item: str
    family: Family
    package: str = ""  # as its index spells it
    version: str = ""


_LONGEST = 1024  # no package has a longer URL, and the patterns stay quick
_CODE = (".js", ".mjs", ".css")
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp", ".avif", ".ico", ".woff", ".woff2")
_ASSETS = (*_CODE, *_PICTURES)
PYTHON_FILES = (".whl", ".tar.gz", ".zip", ".metadata")
DEBS = (".deb", ".udeb", ".ddeb")
_ENDINGS = (*_CODE, *PYTHON_FILES, *DEBS, ".tgz")

_DEB = re.compile(r"([a-z0-9][^_]*)_(\d[^_]*)_([a-z0-9-]+)(?:_[0-9a-f]{32,64})?(\.[ud]?deb)")
_BY_HASH = re.compile(r"(.+/by-hash/(?:MD5Sum|SHA\d+))/[0-9a-f]{32,128}")
_WHEEL = re.compile(r"([\w.]+)-(\d[^-]*)(?:-\d[^-]*)?-([\w.]+)-([\w.]+)-([\w.]+)(\.whl(?:\.metadata)?)")
_SDIST = re.compile(r"([A-Za-z0-9][\w.-]*)-(\d+\.\d[^-]*?)(\.(?:tar\.gz|zip)(?:\.metadata)?)")
_HASHED_FOLDERS = re.compile(r"(?:/[0-9a-f]{2,3}){0,3}/[0-9a-f]{8,}(?=/|$)")
_OLDEST_SYSTEM = re.compile(r"(?<=linux)(?:1|2010|2014|_\d+_\d+)|(?<=macosx)_\d+_\d+")
_TARBALL = re.compile(
    r"(.*?/((?:@[^/%]+(?:/|%2[fF]))?([^/@]+))/-/(?:@[^/]+/)?\3)-(((?:0\.)?[1-9]\d*)(?:\.\d+){1,2})\.tgz"
)

_NUMBERED = r"v?\d+(?:\.\d+){1,3}"
_HEX = r"(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{8,64}"
_MAY_BE_HASH = re.compile(r"[.~_-][0-9a-f]{8}")
_IN_ANY_NAME = re.compile(rf"(?<=\w[.~_-]){_HEX}(?=[.])")
# Bundlers also write eight characters of base 64, which mixed case or digits tell from a word.
_IN_CODE_NAME = re.compile(
    rf"(?<=\w[.~_-])(?:[0-9a-f]{{8,64}}|{_NUMBERED}|(?=[\w-]{{1,7}}[A-Z])[\w-]{{8}})(?=\.[a-z])"
)
_IN_CODE_FOLDER = re.compile(rf"(?<=[/@-])(?:{_NUMBERED}|{_HEX})(?=/|$)")
_CACHE_BUSTER = re.compile(r"((?:v|ver|version|rev|hash|digest)=)[\w.-]{1,64}|[0-9a-f][0-9a-f.]{2,63}")


def item_of(url: str) -> str:
    """The URL itself, unless it names one version of something."""
    found = versioned(url)
    return found.item if found else url


def _may_be_versioned(url: str) -> bool:
    """Most URLs have no version. Without this first look, `train` takes 7% longer, or 16% if few repeat."""
    if "?" in url or "/by-hash/" in url:
        return True
    if url.endswith(_PICTURES):
        return _MAY_BE_HASH.search(url, url.rfind("/")) is not None
    return url.endswith(_ENDINGS)


def versioned(url: str) -> Versioned | None:
    if not _may_be_versioned(url) or len(url) > _LONGEST:
        return None
    address, mark, query = url.partition("?")
    path_start = address.find("/", len("https://"))
    if path_start < 0:
        return None
    site = address[:path_start]
    folder, _, name = address[path_start:].rpartition("/")
    if name.endswith(_ASSETS):
        item = site + _asset(folder, name) + mark + _without_version(query)
        return Versioned(item, Family.ASSET) if item != url else None
    if mark:
        return None
    if name.endswith(DEBS):
        return _deb(site, folder, name)
    if name.endswith(PYTHON_FILES):
        return _python_file(site, folder, name)
    if name.endswith(".tgz"):
        return _tarball(site, f"{folder}/{name}")
    by_hash = _BY_HASH.fullmatch(url)
    return Versioned(f"{by_hash[1]}/*", Family.APT_INDEX) if by_hash else None


def project_name(name: str) -> str:
    """A Python project's name in the one spelling that indexes use (PEP 503)."""
    return re.sub(r"[-_.]+", "-", name).lower()


def _deb(site: str, folder: str, name: str) -> Versioned | None:
    if not (parts := _DEB.fullmatch(name)):
        return None
    package, version, architecture, ending = parts.groups()
    # A package moves with its source package and its component, and to Debian's archive of security fixes.
    archive, pool, _ = f"{folder}/".replace("-security/pool/", "/pool/").partition("/pool/")
    item = f"{site}{archive}{pool and '/pool/*/'}{package}_*_{architecture}{ending}"
    return Versioned(item, Family.DEB, package.replace("%2b", "+").replace("%2B", "+"), version)


def _python_file(site: str, folder: str, name: str) -> Versioned | None:
    if wheel := _WHEEL.fullmatch(name):
        project, version, pythons, abi, platforms, ending = wheel.groups()
        # A release often raises the oldest Python or system that it runs on, and serves the same machines.
        python = "cp3" if abi == "abi3" else max(pythons.split("."))
        platform = min(_OLDEST_SYSTEM.sub("", platforms).split("."), key=lambda tag: (tag[:1] != "m", tag))
        ending = f"-{python}-{abi}-{platform}{ending}"
    elif sdist := _SDIST.fullmatch(name):
        project, version, ending = sdist.groups()
    else:
        return None
    folders = _HASHED_FOLDERS.sub("/*", folder).split("/")
    folder = "/".join("*" if part.removeprefix("v") == version else part for part in folders)
    project = project_name(project)
    return Versioned(f"{site}{folder}/{project}-*{ending}", Family.PYTHON, project, version)


def _tarball(site: str, path: str) -> Versioned | None:
    """The item holds what a caret range does: 1.x, or 0.3.x. Nothing follows a pre-release or a 0.0.x."""
    if not (parts := _TARBALL.fullmatch(path)):
        return None
    stem, package, _, version, series = parts.groups()
    return Versioned(f"{site}{stem}-{series}.*.tgz", Family.NPM, package, version)


def _asset(folder: str, name: str) -> str:
    # Numbers and hashed folders tell one picture from another, but one script from its last version.
    if name.endswith(_CODE):
        return f"{_IN_CODE_FOLDER.sub('*', folder)}/{_IN_CODE_NAME.sub('*', name)}"
    return f"{folder}/{_IN_ANY_NAME.sub('*', name)}"


def _without_version(query: str) -> str:
    buster = _CACHE_BUSTER.fullmatch(query)
    return f"{buster[1] or ''}*" if buster else query
