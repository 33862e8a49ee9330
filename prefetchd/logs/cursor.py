"""A place in a log that is tied to the content, so that it survives renaming and notices truncation."""

import io
import os
from collections.abc import Sequence
from typing import BinaryIO, Protocol, TypeVar, cast

from xxhash import xxh3_64_hexdigest

from prefetchd.logs.streams import LineBuffer, decoded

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


class _OwnOffset(io.RawIOBase):
    """Reads a descriptor without moving its offset, which a forked process would share."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._offset = descriptor, 0

    def fileno(self) -> int:
        return self._descriptor

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._offset = offset + (self._offset if whence == os.SEEK_CUR else 0)
        return self._offset

    def read(self, size: int = -1) -> bytes:
        data = os.pread(self._descriptor, size, self._offset)
        self._offset += len(data)
        return data


class Cursor:
    """Reads whole lines. `position` and `tail` mark the end of the lines given so far."""

    def __init__(self, raw: BinaryIO, name: str) -> None:
        self._raw, self._name = cast(BinaryIO, _OwnOffset(raw.fileno())), name
        self._rewind()
        self.packed = self._stream is not self._raw
        self._start = self._read(_HEAD)
        self.head = xxh3_64_hexdigest(self._start)
        self._rewind()

    def resume(self, marks: Sequence[M]) -> M | None:
        """Move to the furthest of `marks` (in ascending order) that this file bears out."""
        self._rewind()
        found = None
        for mark in marks:
            self._skip_to(mark.position)
            if self._offset == mark.position and xxh3_64_hexdigest(self._recent) == mark.tail:
                found = mark
        if self._offset != (position := found.position if found else 0):
            self._rewind()
            self._skip_to(position)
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
    def file_offset(self) -> int:
        return self._raw.tell() if self.packed else self._offset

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
