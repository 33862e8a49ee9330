"""The form in which the live counts and the budget's totals are saved.

A snapshot is a header, a record for each URL followed by its text and its pairs, and a CRC-32 of all that.
It says nothing of clients but how many asked for a URL, and nothing of what Squid holds, which may change.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import astuple

from prefetchd.predict.budget.allowance import BudgetTotals
from prefetchd.predict.live.counts import LiveCounts
from prefetchd.predict.live.urls import UrlStats, UrlTable

_MAGIC, _VERSION = b"prefetchd budget", 1
_HEADER = struct.Struct("<16sI2d3d6d")  # magic, version, shares, pace, totals
_URL = struct.Struct("<QIHB?q4d")
_PAIR = struct.Struct("<Qffd")
_CHECKSUM = struct.Struct("<I")
_URLS_A_PIECE = 200
_LARGEST_SIZE = (1 << 63) - 1


def pieces(live: LiveCounts, totals: BudgetTotals) -> Iterator[bytes]:
    """A snapshot, a millisecond or two at a time. Learning may go on between the pieces."""
    pace, amounts = live.pace, astuple(totals)
    scales = pace.lifetime, pace.clock, pace.total_weight / pace.weight
    piece = _HEADER.pack(_MAGIC, _VERSION, *amounts[:2], *scales, *amounts[2:])
    checksum = zlib.crc32(piece)
    yield piece
    urls = list(live.urls.by_url.values())
    for first in range(0, len(urls), _URLS_A_PIECE):
        piece = b"".join(_packed(stats, pace.weight) for stats in urls[first : first + _URLS_A_PIECE])
        checksum = zlib.crc32(piece, checksum)
        yield piece
    yield _CHECKSUM.pack(checksum)


def unpack(data: bytes) -> tuple[LiveCounts, BudgetTotals]:
    if len(data) < _HEADER.size + _CHECKSUM.size or not data.startswith(_MAGIC):
        raise ValueError("not a snapshot of the budget strategy")
    _, version, *numbers = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise ValueError(f"snapshot format {version} is unknown to this version of prefetchd")
    body = data[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(body)) != data[-_CHECKSUM.size :]:
        raise ValueError("the snapshot is damaged: its checksum is wrong")
    live = LiveCounts()
    live.pace.lifetime, live.pace.clock, live.pace.total_weight = numbers[2:5]
    try:
        _unpack_urls(body, live.urls)
    except struct.error as error:
        raise ValueError(f"the snapshot is damaged: {error}") from None
    return live, BudgetTotals(*numbers[:2], *numbers[5:])


def _packed(stats: UrlStats, weight: float) -> bytes:
    # A query that no client has asked for is a viewer's token, put there by us.
    if not stats.url or ("?" in stats.url and not stats.visits):
        return b""
    text = stats.url.encode()
    record = _URL.pack(
        stats.number,
        len(text),
        len(stats.successors),
        stats.clients,
        stats.from_cache,
        min(stats.size, _LARGEST_SIZE),
        stats.visits,
        stats.unpredicted_requests / weight,
        stats.fetch_time,
        stats.lifetime,
    )
    return b"".join([record, text, *[_PAIR.pack(to.number, *pair) for to, pair in stats.successors.items()]])


def _unpack_urls(body: bytes, urls: UrlTable) -> None:
    by_number: dict[int, UrlStats] = {}
    pairs: list[tuple[UrlStats, bytes]] = []
    offset = _HEADER.size
    while offset < len(body):
        number, length, count, clients, from_cache, size, *measures = _URL.unpack_from(body, offset)
        text = offset + _URL.size
        offset = text + length + count * _PAIR.size
        stats = by_number[number] = urls.add(body[text : text + length].decode())
        stats.clients, stats.from_cache, stats.size = clients, from_cache, size
        stats.visits, stats.unpredicted_requests, stats.fetch_time, stats.lifetime = measures
        stats.second_chances = int(stats.visits > 1)
        pairs.append((stats, body[text + length : offset]))
    for stats, packed in pairs:
        if stats.url:
            stats.successors = {
                by_number[number]: (earned, followed, last)
                for number, earned, followed, last in _PAIR.iter_unpack(packed)
                if number in by_number
            }
            urls.pairs += len(stats.successors)
