"""Which URLs are documents, by their names and content types."""

import re
from enum import StrEnum
from urllib.parse import unquote

from prefetchd.documents.items import project_name
from prefetchd.model import Variant


class Format(StrEnum):
    APT_RELEASE = "apt Release file"
    APT_PACKAGES = "apt Packages file"
    PYTHON = "Python index"
    NPM = "npm document"
    PAGE = "page"
    HLS = "HLS playlist"
    DASH = "DASH manifest"


_PIP = "application/vnd.pypi.simple.v1+json, application/vnd.pypi.simple.v1+html; q=0.1, text/html; q=0.01"
_NPM_BRIEF = "application/vnd.npm.install-v1+json; q=1.0, application/json; q=0.8, */*"
# How apt, pip and npm ask, for a log that does not say. The first of each is the likeliest.
USUAL_VARIANTS: dict[Format | None, tuple[Variant, ...]] = {
    Format.APT_RELEASE: (Variant("", "text/*"),),
    Format.APT_PACKAGES: (Variant("", "text/*"),),
    Format.PYTHON: (Variant("gzip, deflate", _PIP),),
    Format.NPM: (Variant("gzip,deflate", "application/json"), Variant("gzip,deflate", _NPM_BRIEF)),
}
_BY_TYPE = {
    "application/vnd.apple.mpegurl": Format.HLS,
    "application/x-mpegurl": Format.HLS,
    "audio/mpegurl": Format.HLS,
    "audio/x-mpegurl": Format.HLS,
    "application/dash+xml": Format.DASH,
}
# By hash, a list is known by its folder: that of an architecture, or a flat repository's only one.
_PACKAGES = re.compile(
    r"(.+)/Packages(?:\.(?:xz|gz|bz2|lzma|zst))?|(.+/binary-[^/]+|(?!.*/dists/).+)/by-hash/\w+/[^/]+"
)
_ASSET_ENDINGS = (".css", ".js", ".mjs", ".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp", ".avif", ".woff2")
_SEGMENT_TYPES = ("video/mp2t", "video/iso.segment", "audio/iso.segment")


def playlist_format(url: str, content_type: str | None) -> Format | None:
    path = url.partition("?")[0]
    if path.endswith((".m3u8", ".m3u", ".mpd")):
        return Format.DASH if path.endswith(".mpd") else Format.HLS
    return _BY_TYPE.get(content_type.lower()) if content_type else None


def is_segment(url: str, content_type: str | None) -> bool:
    """Whether this looks like a piece of a stream. It is for counting: only a playlist can say for sure."""
    kind = (content_type or "").lower()
    path = url.partition("?")[0]
    if kind in _SEGMENT_TYPES or path.endswith((".m4s", ".cmfv", ".cmfa")):
        return True
    return path.endswith(".ts") and not kind.endswith(("script", "plain"))


def apt_index(url: str) -> tuple[Format, str] | None:
    """Its format and its folder, which is the same under every compression and hash."""
    if url.endswith(("/InRelease", "/Release")):
        return Format.APT_RELEASE, url.rpartition("/")[0]
    if ("/Packages" in url or "/by-hash/" in url) and (parts := _PACKAGES.fullmatch(url)):
        return Format.APT_PACKAGES, parts[1] or parts[2]
    return None


def python_project(url: str) -> str:
    """The project that `url` would be the index of. Indexes stand under any folder, with a final slash."""
    folder, _, name = url.removesuffix("/").rpartition("/")
    return project_name(name) if url.endswith("/") and folder.count("/") >= 2 else ""


def npm_package(url: str) -> str:
    """Where the tarballs would be if `url` were a package's document, in which a scope ends with %2f."""
    folder, _, name = url.rpartition("/")
    return f"{folder}/{unquote(name)}"


def may_be_document(url: str, content_type: str) -> bool:
    textual = content_type.endswith(("html", "json"))
    return textual or bool(playlist_format(url, content_type) or apt_index(url))


def is_asset(url: str) -> bool:
    """Whether it is named like what a page loads by itself: a style, a script, a picture or a font."""
    return url.partition("?")[0].lower().endswith(_ASSET_ENDINGS)


def may_be_page(url: str) -> bool:
    name = url.partition("?")[0].rpartition("/")[2]
    bare = "." not in name and "/by-hash/" not in url
    return bare or name.endswith((".html", ".htm", ".xhtml", ".php", ".aspx", ".jsp"))
