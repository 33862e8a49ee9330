"""What `budget` has learned, and the form in which it is saved.

A snapshot is a header, a record for each URL followed by its text and its pairs, and a CRC-32 of all that.
It says nothing of clients but how many asked for a URL, and nothing of what Squid holds, which may change.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Self

from prefetchd.predict.budget.allowance import Books
from prefetchd.predict.budget.catalogue import Catalogue, Known
from prefetchd.predict.budget.pace import Pace

_MAGIC, _VERSION = b"prefetchd budget", 1
_HEADER = struct.Struct("<16sI2d3d6d")  # magic, version, shares, pace, books
_URL = struct.Struct("<QIHB?q4d")
_PAIR = struct.Struct("<Qffd")
_CHECKSUM = struct.Struct("<I")
_URLS_A_PIECE = 200
_LARGEST_SIZE = (1 << 63) - 1
_HEAVIEST = 1e50


@dataclass(slots=True)
class Learned:
    catalogue: Catalogue
    pace: Pace
    books: Books
    shares: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def blank(cls) -> Self:
        return cls(Catalogue(), Pace(), Books())

    def step(self, now: float) -> None:
        pace = self.pace
        pace.step(now)
        if pace.weight > _HEAVIEST:
            for known in self.catalogue.by_url.values():
                known.surprises /= pace.weight
            pace.rate_per_weight *= pace.weight
            pace.total_weight /= pace.weight
            pace.weight = 1.0

    def set_shares(self, requests: float, size: float) -> None:
        """New limits start new books: neither old debts nor old savings count against them."""
        if self.shares != (requests, size):
            self.shares, books = (requests, size), self.books
            books.drawn_requests = books.drawn_bytes = books.extra_requests = books.extra_bytes = 0.0
            for known in self.catalogue.by_url.values():
                known.advance = None

    def pieces(self) -> Iterator[bytes]:
        """A snapshot, a millisecond or two at a time. Learning may go on between the pieces."""
        pace = self.pace
        scales = pace.lifetime, pace.clock, pace.total_weight / pace.weight
        piece = _HEADER.pack(_MAGIC, _VERSION, *self.shares, *scales, *astuple(self.books))
        checksum = zlib.crc32(piece)
        yield piece
        urls = list(self.catalogue.by_url.values())
        for first in range(0, len(urls), _URLS_A_PIECE):
            piece = b"".join(_packed(known, pace.weight) for known in urls[first : first + _URLS_A_PIECE])
            checksum = zlib.crc32(piece, checksum)
            yield piece
        yield _CHECKSUM.pack(checksum)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        if len(data) < _HEADER.size + _CHECKSUM.size or not data.startswith(_MAGIC):
            raise ValueError("not a snapshot of the budget strategy")
        _, version, *numbers = _HEADER.unpack_from(data)
        if version != _VERSION:
            raise ValueError(f"snapshot format {version} is unknown to this version of prefetchd")
        body = data[: -_CHECKSUM.size]
        if _CHECKSUM.pack(zlib.crc32(body)) != data[-_CHECKSUM.size :]:
            raise ValueError("the snapshot is damaged: its checksum is wrong")
        learned = cls(Catalogue(), Pace(), Books(*numbers[5:]), (numbers[0], numbers[1]))
        learned.pace.lifetime, learned.pace.clock, learned.pace.total_weight = numbers[2:5]
        try:
            _unpack_urls(body, learned.catalogue)
        except struct.error as error:
            raise ValueError(f"the snapshot is damaged: {error}") from None
        return learned


def _packed(known: Known, weight: float) -> bytes:
    if not known.url:
        return b""
    text = known.url.encode()
    record = _URL.pack(
        known.number,
        len(text),
        len(known.successors),
        known.clients,
        known.from_cache,
        min(known.size, _LARGEST_SIZE),
        known.visits,
        known.surprises / weight,
        known.fetch_time,
        known.lifetime,
    )
    return b"".join([record, text, *[_PAIR.pack(to.number, *pair) for to, pair in known.successors.items()]])


def _unpack_urls(body: bytes, catalogue: Catalogue) -> None:
    by_number: dict[int, Known] = {}
    pairs: list[tuple[Known, bytes]] = []
    offset = _HEADER.size
    while offset < len(body):
        number, length, count, clients, from_cache, size, *measures = _URL.unpack_from(body, offset)
        text = offset + _URL.size
        offset = text + length + count * _PAIR.size
        known = by_number[number] = catalogue.add(body[text : text + length].decode())
        known.clients, known.from_cache, known.size = clients, from_cache, size
        known.visits, known.surprises, known.fetch_time, known.lifetime = measures
        known.lives = int(known.visits > 1)
        pairs.append((known, body[text + length : offset]))
    for known, packed in pairs:
        if known.url:
            known.successors = {
                by_number[number]: (earned, followed, last)
                for number, earned, followed, last in _PAIR.iter_unpack(packed)
                if number in by_number
            }
            catalogue.pairs += len(known.successors)
