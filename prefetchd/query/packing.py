"""A JSON header and sections of arrays in one file. Each has a checksum, so a reader may stop after any."""

import json
import os
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from prefetchd.files import open_private, replacing
from prefetchd.mining.arrays import Array

_LEAD = struct.Struct("<QQ")  # the header's checksum and length
_LONGEST_HEADER = 1 << 24


class Unreadable(Exception):
    """The file is missing or damaged, and must be made again."""


def pack(header: Any, sections: Sequence[Sequence[Array]] = ()) -> bytes:
    layout, bodies = [], []
    for section in sections:
        body, arrays = bytearray(), []
        for array in section:
            arrays.append((array.shape, array.dtype.str, len(body)))
            body += array.tobytes() + bytes(-array.nbytes % 8)
        layout.append((len(body), xxh3_64_intdigest(body), arrays))
        bodies.append(body)
    text = json.dumps([header, layout], separators=(",", ":")).encode()
    return b"".join([_LEAD.pack(xxh3_64_intdigest(text), len(text)), text, *bodies])


def write(path: Path, packed: bytes) -> None:
    with replacing(path) as file:
        file.write(packed)


def append(path: Path, text: str) -> int:
    """Add to a journal, and give its new length."""
    descriptor = open_private(path, os.O_WRONLY | os.O_APPEND)
    try:
        os.write(descriptor, text.encode())
        return os.lseek(descriptor, 0, os.SEEK_CUR)
    finally:
        os.close(descriptor)


def read(path: Path, sections: int | None = None) -> tuple[Any, list[list[Array]]]:
    """The header, and the first `sections` or all."""
    try:
        with path.open("rb", buffering=0) as file:
            checksum, length = _LEAD.unpack(file.read(_LEAD.size))
            header, layout = json.loads(_checked(file.read(min(length, _LONGEST_HEADER)), checksum).decode())
            found: list[list[Array]] = []
            for length, checksum, arrays in layout[:sections]:
                body = _checked(file.read(length), checksum)
                found.append([np.ndarray(shape, kind, body, offset) for shape, kind, offset in arrays])
            return header, found
    except (OSError, struct.error):
        raise Unreadable from None


def _checked(content: bytes, checksum: int) -> bytes:
    if xxh3_64_intdigest(content) != checksum:
        raise Unreadable
    return content
