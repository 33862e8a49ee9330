"""What is left on disk."""

import re
from contextlib import suppress

import zstandard


def all_text(paths):
    """The bytes of the files, and of whatever is compressed inside them."""
    found = [path.read_bytes() for path in paths if path.is_file()]
    for data in found[:]:
        for frame in re.finditer(re.escape(zstandard.FRAME_HEADER), data):
            with suppress(zstandard.ZstdError):
                found.append(zstandard.ZstdDecompressor().decompressobj().decompress(data[frame.start() :]))
    return b"".join(found)
