"""A log's bytes as UTF-8 lines, however the file was packed or encoded, in bounded memory."""

import codecs
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from prefetchd.compression import HEAD, PIECE, BadArchive, Pieces, packing_of, unpacked
from prefetchd.logs.formats import LONGEST_LINE
from prefetchd.model import PrefetchdError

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
        head = raw.read(HEAD)
        plain = not packing_of(head) and not _wide_encoding(head)
        raw.seek(position if plain else 0)
        if plain:
            return raw
    stream = Pieces(iter(partial(getattr(raw, "read1", raw.read), PIECE), b""))
    for _ in range(_DEEPEST_PACKING):
        if packing := packing_of(stream.head()):
            stream = Pieces(_unpacked(stream, packing, name))
    if encoding := _wide_encoding(stream.head()):
        text = codecs.iterdecode(iter(stream.read1, b""), encoding, "replace")
        stream = Pieces(piece.encode() for piece in text)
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
    torn = torn.strip(b"\0 \t\r")[:HEAD]
    return torn + nul + last[: LONGEST_LINE + 1] + (b"\0" if len(text) < len(tail) else b"")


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


def _unpacked(stream: Pieces, packing: str, name: str) -> Iterator[bytes]:
    try:
        yield from unpacked(stream, packing)
    except BadArchive as error:
        raise PrefetchdError(f"{name}: {error}") from None
