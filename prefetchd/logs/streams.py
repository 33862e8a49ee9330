"""A log's bytes as UTF-8 lines, however the file was packed or encoded, in bounded memory."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from prefetchd.logs.formats import LONGEST_LINE
from prefetchd.model import PrefetchdError

_HEAD = 512
_PIECE = 64 << 10
_DEEPEST_PACKING = 3  # a careless logrotate pattern compresses its own archives again


@contextmanager
def open_log(path: Path) -> Iterator[BinaryIO]:
    """The log as UTF-8; "-" is standard input. A plain file comes back as itself, so offsets are its own."""
    if str(path) == "-":
        yield decoded(sys.stdin.buffer, "standard input")
        return
    with path.open("rb") as raw:
        yield decoded(raw, str(path))


def decoded(raw: BinaryIO, name: str | None = None) -> BinaryIO:
    """`raw` itself if it is seekable and plain UTF-8, else a stream of all its text, which cannot seek."""
    name = name or str(getattr(raw, "name", "the log"))
    if raw.seekable():
        position = raw.tell()
        raw.seek(0)
        head = raw.read(_HEAD)
        plain = not _packing(head) and not _wide_encoding(head)
        raw.seek(position if plain else 0)
        if plain:
            return raw
    stream = _Pieces(iter(partial(getattr(raw, "read1", raw.read), _PIECE), b""))
    for _ in range(_DEEPEST_PACKING):
        if packing := _packing(stream.head()):
            stream = _Pieces(_unpacked(stream, packing, name))
    if encoding := _wide_encoding(stream.head()):
        text = codecs.iterdecode(iter(stream.read1, b""), encoding, "replace")
        stream = _Pieces(piece.encode() for piece in text)
    return cast(BinaryIO, stream)


class LineBuffer:
    """Cuts a stream into whole lines. `pending` counts the bytes fed since the last newline."""

    def __init__(self) -> None:
        self.pending = 0
        self._tail = b""

    def feed(self, data: bytes) -> bytes:
        end = data.rfind(b"\n") + 1
        lines = b""
        if end:
            lines = self.flush() + data[:end]
        self.pending += len(data) - end
        if self._tail.endswith(b"\0") and data == bytes(len(data)):
            return lines  # more padding changes nothing
        self._tail += data[end:]
        if len(self._tail) > 2 * LONGEST_LINE:
            self._tail = _condensed(self._tail)
        return lines

    def flush(self) -> bytes:
        """The last line of a finished file, if it lacks its newline."""
        tail, self._tail, self.pending = self._tail, b"", 0
        return tail


def _condensed(tail: bytes) -> bytes:
    """A short start of a line that the parser will judge as it would `tail`, whatever follows."""
    text = tail.rstrip(b"\0")
    torn, nul, last = text.rpartition(b"\0")
    torn = torn.strip(b"\0 \t\r")[:_HEAD]
    return torn + nul + last[: LONGEST_LINE + 1] + (b"\0" if len(text) < len(tail) else b"")


class _Pieces(io.BufferedIOBase):
    """A stream over an iterator of bytes. A failure is raised only after all that came before it is read."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._held = bytearray()
        self._position = 0
        self._failure: PrefetchdError | None = None

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def head(self) -> bytes:
        self._gather(_HEAD)
        return bytes(self._held[:_HEAD])

    def peek(self, _size: int = 0) -> bytes:
        return self.head()

    def read(self, size: int | None = -1) -> bytes:
        wanted = sys.maxsize if size is None or size < 0 else size
        self._gather(wanted)
        if self._failure and (not self._held or wanted == sys.maxsize):
            raise self._failure
        data = bytes(self._held[:wanted])
        del self._held[:wanted]
        self._position += len(data)
        return data

    def read1(self, size: int = -1) -> bytes:
        return self.read(_PIECE if size < 0 else size)

    def _gather(self, size: int) -> None:
        try:
            while len(self._held) < size and (piece := next(self._pieces, None)) is not None:
                self._held += piece
        except PrefetchdError as failure:
            self._failure = failure


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no mark: ASCII in UTF-16 has a zero in every other byte, where padding has nothing else.
    pairs = len(head) // 2
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.8 * pairs and low.count(0) < 0.1 * pairs:
            return encoding
    return None


def _gzip(stream: _Pieces) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=stream) as archive:
        yield from iter(partial(archive.read1, _PIECE), b"")


def _members(
    start: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], stream: _Pieces
) -> Iterator[bytes]:
    # BZ2File and LZMAFile take a damaged second member for the end of the file.
    data = b""
    while data or (data := stream.read1()):
        if not (data := data.lstrip(b"\0")):
            continue
        member = start()
        while not member.eof:
            if member.needs_input and not (data := data or stream.read1()):
                raise EOFError
            yield member.decompress(data, _PIECE)
            data = b""
        data = member.unused_data


def _zstd(stream: _Pieces) -> Iterator[bytes]:
    import zstandard

    # Its stream reader is silent about a cut file. Its output has no cap, so input goes in small doses.
    decompressor, data = zstandard.ZstdDecompressor(), b""
    try:
        while data or (data := stream.read(_HEAD)):
            frame = decompressor.decompressobj()
            while not frame.eof:
                if not (data := data or stream.read(_HEAD)):
                    raise EOFError
                yield frame.decompress(data)
                data = b""
            data = frame.unused_data
    except zstandard.ZstdError as error:
        raise OSError(str(error)) from None


_PACKINGS: dict[str, tuple[bytes, Callable[[_Pieces], Iterator[bytes]]]] = {
    "gzip": (rb"\x1f\x8b", _gzip),
    "bzip2": (rb"BZh[1-9]", partial(_members, bz2.BZ2Decompressor)),
    "xz": (rb"\xfd7zXZ\x00", partial(_members, partial(lzma.LZMADecompressor, memlimit=256 << 20))),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
}


def _packing(head: bytes) -> str | None:
    return next((name for name, (magic, _) in _PACKINGS.items() if re.match(magic, head)), None)


def _unpacked(stream: _Pieces, packing: str, name: str) -> Iterator[bytes]:
    try:
        yield from _PACKINGS[packing][1](stream)
    except EOFError:
        raise PrefetchdError(f"{name}: the {packing} archive is truncated") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise PrefetchdError(f"{name}: the {packing} archive is damaged ({error})") from None
