"""Gives a body to the reader of its format, and keeps of an index only what was asked about."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from prefetchd import compression
from prefetchd.documents import dash, hls, page
from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import Format
from prefetchd.documents.limits import LARGEST_INDEX
from prefetchd.documents.messages import ItemListing, Read
from prefetchd.ecosystems.base import Ecosystem, Release
from prefetchd.parsing.links import BadDocument, whole

# Releases of one item, besides the one that clients last took and the best of each flavour.
VERSIONS_KEPT = 16


def read(command: Read, body: Iterable[bytes], content_encoding: str = "") -> Any:
    """The `content` of a DocumentRead. Raises BadDocument."""
    url, kind, pieces = command.url, command.format, unpacked(body, content_encoding)
    if isinstance(kind, Ecosystem):
        return kind.answer(command.lookup, pieces) if command.lookup else _listing(kind, command, pieces)
    if kind is Format.PAGE:
        assets = [Release(link, series=item_of(link)) for link in page.read_page(whole(pieces), url)]
        return ItemListing(_by_item(assets, command.wanted))
    return (hls.read_playlist if kind is Format.HLS else dash.read_manifest)(whole(pieces), url)


def unpacked(body: Iterable[bytes], content_encoding: str) -> Iterator[bytes]:
    """Most packings are told by their first bytes, since apt's files come with no header to say so."""
    stream, size = compression.Pieces(iter(body)), 0
    packing = compression.packing_of(stream.head(), content_encoding)
    try:
        for piece in compression.unpacked(stream, packing) if packing else iter(stream.read1, b""):
            if (size := size + len(piece)) > LARGEST_INDEX:
                raise BadDocument("it is too large when unpacked")
            yield piece
    except compression.BadArchive:
        raise BadDocument("its compression is damaged") from None


def _listing(ecosystem: Ecosystem, command: Read, pieces: Iterator[bytes]) -> ItemListing:
    taken = command.wanted.values()
    releases, root, explicit_only = ecosystem.parse(command.url, pieces, taken)
    # A mirror that lists another host's files, and redirects them, says nothing of its own.
    listed = {root} if root else {_site(release.url) for release in releases}
    roots = tuple(each for each in listed if any(url.startswith(each) for url in taken))
    is_empty = not (releases or ecosystem.is_archive)
    return ItemListing(_by_item(releases, command.wanted), roots, explicit_only, is_empty)


def _by_item(releases: Sequence[Release], wanted: Mapping[str, str]) -> dict[str, tuple[Release, ...]]:
    """The index says which files succeed the one that was taken. If that is gone, its item finds them."""
    listed = {release.url for release in releases}
    by_url = {url: item for item, url in wanted.items()}
    items: dict[tuple[str, str], set[str]] = {}  # by site and series
    for release in releases if wanted else ():
        item = by_url.get(release.url) or item_of(release.url)
        if item in wanted and (release.url in by_url or wanted[item] not in listed):
            items.setdefault((_site(release.url), release.series), set()).add(item)
    found: dict[str, tuple[Release, ...]] = {}
    for release in releases:
        for item in items.get((_site(release.url), release.series), ()):
            if _is_worth_keeping(release, kept := found.get(item, ()), wanted[item]):
                found[item] = (*kept, release)
    return found


def _is_worth_keeping(release: Release, kept: tuple[Release, ...], taken: str) -> bool:
    """The best for an old runtime, or of a build such as +cpu, may stand behind many that are no use."""
    if len(kept) < VERSIONS_KEPT or (release.url == taken and release not in kept):
        return True
    if len(kept) >= 2 * VERSIONS_KEPT or release.explicit_only:
        return False
    return all(_flavour(other) != _flavour(release) for other in kept if not other.explicit_only)


def _flavour(release: Release) -> tuple[str, str]:
    return release.runs_on, release.version.partition("+")[2]


def _site(url: str) -> str:
    return "/".join(url.split("/", 3)[:3]) + "/"
