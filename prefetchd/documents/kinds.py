"""Which URLs are documents, by their names and content types."""

from enum import StrEnum

from prefetchd.ecosystems import ECOSYSTEMS, possible_indexes


class Format(StrEnum):
    """The documents that are no ecosystem's."""

    PAGE = "page"
    HLS = "HLS playlist"
    DASH = "DASH manifest"


_BY_TYPE = {
    "application/vnd.apple.mpegurl": Format.HLS,
    "application/x-mpegurl": Format.HLS,
    "audio/mpegurl": Format.HLS,
    "audio/x-mpegurl": Format.HLS,
    "application/dash+xml": Format.DASH,
}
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


def may_be_document(url: str, content_type: str) -> bool:
    if content_type.endswith(("html", "json")) or playlist_format(url, content_type):
        return True
    is_index = any(index.certain or index.ecosystem.is_archive for index in possible_indexes(url))
    return is_index or any(url.endswith(ecosystem.read_endings) for ecosystem in ECOSYSTEMS)


def is_asset(url: str) -> bool:
    """Whether it is named like what a page loads by itself: a style, a script, a picture or a font."""
    return url.partition("?")[0].lower().endswith(_ASSET_ENDINGS)


def may_be_page(url: str) -> bool:
    name = url.partition("?")[0].rpartition("/")[2]
    bare = "." not in name and "/by-hash/" not in url
    return bare or name.endswith((".html", ".htm", ".xhtml", ".php", ".aspx", ".jsp"))
