"""Undoes compression in pieces, so that a small body cannot become a large one."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import brotli
import zstandard

from prefetchd.documents.links import BadDocument

_PIECE = 1 << 20
_BY_MAGIC: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x5d\0\0": lzma.open,
    b"BZh": bz2.open,
    b"\x28\xb5\x2f\xfd": zstandard.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError, brotli.error)


def unpacked(body: bytes, content_encoding: str, limit: int) -> Iterator[bytes]:
    """Most formats are told by their first bytes, since apt's files are packed with no header to say so."""
    try:
        for piece in _pieces(body, content_encoding.strip().lower()):
            limit -= len(piece)
            if limit < 0:
                raise BadDocument("it is too large when unpacked")
            yield piece
    except _DAMAGE:
        raise BadDocument("its compression is damaged") from None


def _pieces(body: bytes, content_encoding: str) -> Iterator[bytes]:
    if content_encoding == "br":
        return _brotli(body)
    if content_encoding == "deflate":
        return _deflate(body)
    stream = io.BytesIO(body)
    opener = next((opener for magic, opener in _BY_MAGIC.items() if body.startswith(magic)), None)
    return iter(partial((opener(stream) if opener else stream).read, _PIECE), b"")


def _brotli(body: bytes) -> Iterator[bytes]:
    unpacker = brotli.Decompressor()
    while not unpacker.is_finished():
        piece, body = unpacker.process(body, output_buffer_limit=_PIECE), b""
        if not piece and not unpacker.is_finished():
            raise EOFError
        yield piece


def _deflate(body: bytes) -> Iterator[bytes]:
    unpacker = zlib.decompressobj()
    while not unpacker.eof:
        piece, body = unpacker.decompress(body, _PIECE), unpacker.unconsumed_tail
        if not piece and not unpacker.eof:
            raise EOFError
        yield piece
