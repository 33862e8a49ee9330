"""Gives a body to the reader of its format, and keeps of an index only what was asked about."""

from collections.abc import Iterable, Mapping

from prefetchd.documents import apt, dash, hls, html, npm, python
from prefetchd.documents.items import item_of, versioned
from prefetchd.documents.kinds import Format
from prefetchd.documents.links import LARGEST_PACKAGES, LARGEST_UNPACKED, Link, Listing, Playlist
from prefetchd.documents.messages import Body
from prefetchd.documents.unpack import unpacked

VERSIONS_KEPT = 16  # links of one item, besides the one that clients last took and the best for each Python


def read(kind: Format, url: str, body: Body, wanted: Mapping[str, str]) -> Listing | Playlist:
    """Raises BadDocument."""
    if kind is Format.APT_PACKAGES:
        names = {file.package for file in map(versioned, wanted.values()) if file}
        links = apt.read_packages(unpacked(*body, LARGEST_PACKAGES), url, names)
        return Listing(_by_item(links, wanted), (apt.archive_of(url),))
    data = b"".join(unpacked(*body, LARGEST_UNPACKED))
    match kind:
        case Format.HLS:
            return hls.read_playlist(data, url)
        case Format.DASH:
            return dash.read_manifest(data, url)
        case Format.PAGE:
            return Listing(_by_item(html.read_page(data, url), wanted))
        case Format.APT_RELEASE:
            links, folder = apt.read_release(data, url), url.rpartition("/")[0] + "/"
            return Listing(_by_item(links, wanted), (folder,), apt.is_not_automatic(data))
        case Format.PYTHON:
            links = python.read_index(data, url)
        case Format.NPM:
            links = npm.as_mirrored(npm.read_package(data, url), wanted.values())
    # A mirror that lists another host's files, and redirects them, says nothing of its own.
    listed = {_site(link.url) for link in links}
    return Listing(_by_item(links, wanted), tuple(listed.intersection(map(_site, wanted))))


def _by_item(links: Iterable[Link], wanted: Mapping[str, str]) -> dict[str, tuple[Link, ...]]:
    found: dict[str, tuple[Link, ...]] = {}
    for link in links:
        if (item := item_of(link.url)) in wanted:
            kept = found.get(item, ())
            if len(kept) < VERSIONS_KEPT + _extra_room(link, kept, wanted[item]):
                found[item] = (*kept, link)
    return found


def _extra_room(link: Link, kept: tuple[Link, ...], taken: str) -> int:
    """An old Python's best version may stand behind many that it cannot use."""
    if link.url == taken:
        return VERSIONS_KEPT + 1
    served = (other.requires_python for other in kept if not other.shunned)
    return 0 if link.shunned or link.requires_python in served else VERSIONS_KEPT


def _site(url: str) -> str:
    return "/".join(url.split("/", 3)[:3]) + "/"
