"""Undoes compression in pieces, so that a small input cannot become a large one. For logs and documents."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import partial

from prefetchd.model import PrefetchdError

HEAD = 512  # bytes that tell how a stream is packed or encoded
PIECE = 64 << 10


class BadArchive(PrefetchdError):
    """Packed data is truncated or damaged."""


class Pieces(io.BufferedIOBase):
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
        self._gather(HEAD)
        return bytes(self._held[:HEAD])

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
        return self.read(PIECE if size < 0 else size)

    def _gather(self, size: int) -> None:
        try:
            while len(self._held) < size and (piece := next(self._pieces, None)) is not None:
                self._held += piece
        except PrefetchdError as failure:
            self._failure = failure


def packing_of(head: bytes, content_encoding: str = "") -> str | None:
    """By the first bytes, or by HTTP's header for the two packings that have no mark."""
    if (named := content_encoding.strip().lower()) in ("br", "deflate"):
        return named
    return next((name for name, (mark, _) in _PACKINGS.items() if mark and re.match(mark, head)), None)


def unpacked(stream: Pieces, packing: str) -> Iterator[bytes]:
    try:
        yield from _PACKINGS[packing][1](stream)
    except EOFError:
        raise BadArchive(f"the {packing} archive is truncated") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise BadArchive(f"the {packing} archive is damaged ({error})") from None


def _gzip(stream: Pieces) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=stream) as archive:
        yield from iter(partial(archive.read1, PIECE), b"")


def _members(
    start: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], stream: Pieces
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
            yield member.decompress(data, PIECE)
            data = b""
        data = member.unused_data


def _zstd(stream: Pieces) -> Iterator[bytes]:
    import zstandard

    # Its stream reader is silent about a cut file. Its output has no cap, so input goes in small doses.
    decompressor, data = zstandard.ZstdDecompressor(), b""
    try:
        while data or (data := stream.read(HEAD)):
            frame = decompressor.decompressobj()
            while not frame.eof:
                if not (data := data or stream.read(HEAD)):
                    raise EOFError
                yield frame.decompress(data)
                data = b""
            data = frame.unused_data
    except zstandard.ZstdError as error:
        raise OSError(str(error)) from None


def _brotli(stream: Pieces) -> Iterator[bytes]:
    import brotli

    unpacker, piece = brotli.Decompressor(), b""
    try:
        while not unpacker.is_finished():
            if not (data := b"" if piece else stream.read1()) and not piece:
                raise EOFError
            yield (piece := unpacker.process(data, output_buffer_limit=PIECE))
    except brotli.error as error:
        raise OSError(str(error)) from None


def _deflate(stream: Pieces) -> Iterator[bytes]:
    unpacker = zlib.decompressobj()
    while not unpacker.eof:
        data = unpacker.unconsumed_tail or stream.read1()
        if not (piece := unpacker.decompress(data, PIECE)) and not data:
            raise EOFError
        yield piece


_lzma = partial(_members, partial(lzma.LZMADecompressor, memlimit=256 << 20))
_PACKINGS: dict[str, tuple[bytes, Callable[[Pieces], Iterator[bytes]]]] = {
    "gzip": (rb"\x1f\x8b", _gzip),
    "bzip2": (rb"BZh[1-9]", partial(_members, bz2.BZ2Decompressor)),
    "xz": (rb"\xfd7zXZ\x00", _lzma),
    "lzma": (rb"\x5d\x00\x00[\x01-\xff]|\x5d\x00{3}[\x01-\x04]", _lzma),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
    "br": (b"", _brotli),
    "deflate": (b"", _deflate),
}
