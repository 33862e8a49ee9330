"""A JSON header and sections of arrays, for the disposable files beside the database.

Each page has a checksum, so a reader checks what it reads and need read nothing else.
"""

import json
import math
import os
import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from prefetchd.columns import Array
from prefetchd.files import replacing

_FORMAT = 2  # seeds the header's checksum, so a file of another format is made again like a damaged one
_LEAD = struct.Struct("<QII")  # the checksum of the header and the pages' checksums, and the length of each
_LONGEST_HEAD = 1 << 26
_PAGE = 16 << 10


class Unreadable(Exception):
    """The file is missing or damaged, and must be made again."""


def pack(header: Any, sections: Sequence[Sequence[Array]] = ()) -> bytes:
    return b"".join(pieces(header, sections))


def pieces(header: Any, sections: Sequence[Sequence[Array]] = ()) -> list[bytes]:
    """As `pack`, for what is too large to copy once more."""
    parts: list[bytes | memoryview] = []
    layout, length = [], 0
    for section in sections:
        start, arrays = length, []
        for values in section:
            arrays.append((values.shape, values.dtype.str, length - start))
            parts += [np.ascontiguousarray(values).reshape(-1).view(np.uint8).data, bytes(-values.nbytes % 8)]
            length += values.nbytes + len(parts[-1])
        layout.append((start, length, arrays))
    body = b"".join(parts)
    text = json.dumps([header, layout, length], separators=(",", ":")).encode()
    head = text + _checksums(memoryview(body))
    return [_LEAD.pack(xxh3_64_intdigest(head, _FORMAT), len(text), len(head) - len(text)), head, body]


def write(path: Path, packed: bytes) -> None:
    with replacing(path) as file:
        file.write(packed)


def read(path: Path, sections: int | None = None) -> tuple[Any, list[list[Array]]]:
    """The header, and the first `sections` or all."""
    with opened(path) as file:
        return file.header, [file.section(number) for number in range(len(file))[:sections]]


@contextmanager
def opened(path: Path) -> Iterator["PagedFile"]:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        raise Unreadable from None
    try:
        yield PagedFile(descriptor, 0)
    finally:
        os.close(descriptor)


class PagedFile:
    """Raises Unreadable wherever it meets damage. The arrays that it gives are read-only."""

    def __init__(self, descriptor: int, start: int) -> None:
        self._descriptor = descriptor
        checksum, text, sums = _LEAD.unpack(self._read(start, _LEAD.size))
        head = self._read(start + _LEAD.size, min(text + sums, _LONGEST_HEAD))
        if xxh3_64_intdigest(head, _FORMAT) != checksum:
            raise Unreadable
        self.header, self._layout, self._length = json.loads(head[:text].decode())
        self._sums, self._body = head[text:], start + _LEAD.size + len(head)

    def __len__(self) -> int:
        return len(self._layout)

    def following(self) -> "PagedFile":
        """The next one in the same file."""
        return PagedFile(self._descriptor, self._body + self._length)

    def section(self, number: int) -> list[Array]:
        start, end, arrays = self._layout[number]
        data = self._checked(start, end)
        return [np.ndarray(shape, kind, data, offset) for shape, kind, offset in arrays]

    def rows(self, section: int, spans: Iterable[Sequence[int]]) -> Array:
        """Of a section's first array: from the first row to the end of each span, in ascending order."""
        start, _, [((_, *row), kind, _), *_] = self._layout[section]
        width = np.dtype(kind).itemsize * math.prod(row)
        reads: list[list[tuple[int, int]]] = []
        reach = -math.inf
        for first, end in spans:
            if (low := start + first * width) > reach:
                reads.append([])
            reads[-1].append((low, high := start + end * width))
            reach = high + _PAGE
        parts = []
        for near in reads:
            base = near[0][0]
            data = self._checked(base, near[-1][1])
            parts += [data[low - base : high - base] for low, high in near]
        return np.frombuffer(parts[0] if len(parts) == 1 else b"".join(parts), kind).reshape(-1, *row)

    def _checked(self, start: int, end: int) -> memoryview:
        first, last = start // _PAGE, -(-end // _PAGE)
        base = first * _PAGE
        pages = memoryview(self._read(self._body + base, min(last * _PAGE, self._length) - base))
        if _checksums(pages) != self._sums[8 * first : 8 * last]:
            raise Unreadable
        return pages[start - base : end - base]

    def _read(self, offset: int, length: int) -> bytes:
        try:
            data = os.pread(self._descriptor, length, offset)
            # Linux reads 2 GB at most.
            while len(data) < length and (
                more := os.pread(self._descriptor, length - len(data), offset + len(data))
            ):
                data += more
        except OSError:
            raise Unreadable from None
        if len(data) < length:
            raise Unreadable
        return data


def _checksums(pages: memoryview) -> bytes:
    sums = [xxh3_64_intdigest(pages[at : at + _PAGE]) for at in range(0, len(pages), _PAGE)]
    return array("Q", sums).tobytes()
