"""A place in a log that is tied to the content, so that it survives renaming and notices truncation."""

import os
from collections.abc import Sequence
from typing import BinaryIO, Protocol, TypeVar

from xxhash import xxh3_64_hexdigest

from prefetchd.squid.streams import LineBuffer, decoded

_HEAD = 40  # no record is shorter, so a file's head is final once it has one
_TAIL = 1024
_SKIP = 1 << 20


class Mark(Protocol):
    @property
    def position(self) -> int: ...
    @property
    def tail(self) -> str: ...


M = TypeVar("M", bound=Mark)


class Replaced(Exception):
    """The file no longer holds what was read from it."""


class Cursor:
    """Reads whole lines. `position` and `tail` mark the end of the lines given so far."""

    def __init__(self, raw: BinaryIO, name: str) -> None:
        self._raw, self._name = raw, name
        self._rewind()
        self.packed = self._stream is not raw
        self._start = self._read(_HEAD)
        self.head = xxh3_64_hexdigest(self._start)
        self._rewind()

    def resume(self, marks: Sequence[M]) -> M | None:
        """Move to the furthest of `marks` (in ascending order) that this file bears out."""
        found = None
        for mark in marks:
            self._skip_to(mark.position)
            if self._offset == mark.position and xxh3_64_hexdigest(self._recent) == mark.tail:
                found = mark
        self.position = found.position if found else 0
        if self._offset != self.position:
            self._rewind()
            self._skip_to(found.position if found else 0)
        self.position = self._offset
        if found and xxh3_64_hexdigest(self._recent) != found.tail:
            raise Replaced
        return found

    def read_lines(self, size: int) -> bytes | None:
        """The lines completed by the next `size` bytes, or None at the end of the file."""
        before, at_start = self._recent, self._offset == 0
        data = self._read(size)
        if not data:
            return None
        if at_start and data[:_HEAD] != self._start:
            raise Replaced
        lines = self._lines.feed(data)
        if lines:
            end = len(data) - self._lines.pending
            self._mark(self._offset - self._lines.pending, before + data[max(0, end - _TAIL) : end])
        return lines

    def read_last_line(self) -> bytes:
        """What follows the last newline."""
        self._mark(self._offset, self._recent)
        return self._lines.flush()

    @property
    def offset(self) -> int:
        return self._offset

    def _mark(self, position: int, before: bytes) -> None:
        self.position, self.tail = position, xxh3_64_hexdigest(before[-_TAIL:])

    def _rewind(self) -> None:
        self._raw.seek(0)
        self._stream = decoded(self._raw, self._name)
        self._lines = LineBuffer()
        self._offset, self._recent = 0, b""
        self._mark(0, b"")

    def _skip_to(self, position: int) -> None:
        if not self.packed:
            self._recent = os.pread(self._raw.fileno(), min(position, _TAIL), max(0, position - _TAIL))
            self._offset = position
        while self._offset < position and self._read(min(_SKIP, position - self._offset)):
            pass

    def _read(self, size: int) -> bytes:
        if self._stream is self._raw:
            # One read takes the new bytes with the ones before, so a truncation cannot slip in between.
            overlap = len(self._recent)
            data = os.pread(self._raw.fileno(), overlap + size, self._offset - overlap)
            if data[:overlap] != self._recent:
                raise Replaced
            data = data[overlap:]
        else:
            data = self._stream.read(size)
        self._offset += len(data)
        self._recent = (self._recent + data[-_TAIL:])[-_TAIL:]
        return data
