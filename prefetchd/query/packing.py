"""A JSON header and named arrays in one checksummed file."""

import json
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from prefetchd.files import replacing
from prefetchd.mining.arrays import Array

# The checksums of header and body, and the header's length. The header can be read and trusted alone.
_LEAD = struct.Struct("<QQQ")
_LONGEST_HEADER = 1 << 28


class Unreadable(Exception):
    """The file is missing or damaged, and must be made again."""


def pack(header: Any, arrays: Mapping[str, Array]) -> bytes:
    layout, parts, offset = {}, [], 0
    for name, array in arrays.items():
        layout[name] = array.shape, array.dtype.str, offset
        parts += [array.tobytes(), bytes(-array.nbytes % 8)]
        offset += array.nbytes + len(parts[-1])
    text = json.dumps([header, layout], separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    body = b"".join(parts)
    return _LEAD.pack(xxh3_64_intdigest(text), xxh3_64_intdigest(body), len(text)) + text + body


def write(path: Path, packed: bytes) -> None:
    with replacing(path) as file:
        file.write(packed)


def read(path: Path, *, header_only: bool = False) -> tuple[Any, dict[str, Array]]:
    try:
        with path.open("rb", buffering=0) as file:
            header_sum, body_sum, length = _LEAD.unpack(file.read(_LEAD.size))
            text = file.read(length) if length <= _LONGEST_HEADER else b""
            body = b"" if header_only else file.readall()
    except (OSError, struct.error):
        raise Unreadable from None
    if xxh3_64_intdigest(text) != header_sum or not (header_only or xxh3_64_intdigest(body) == body_sum):
        raise Unreadable
    header, layout = json.loads(text)
    if header_only:
        return header, {}
    return header, {name: np.ndarray(shape, kind, body, at) for name, (shape, kind, at) in layout.items()}
