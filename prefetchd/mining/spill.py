"""Regroups more records than fit in memory."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.mining.arrays import joined

_PARTS = 256
_MOST_RECORDS = 1 << 19  # larger pieces only take more memory


class Workspace(NamedTuple):
    directory: Path
    memory_limit: int

    def capacity(self, peak_bytes_a_record: int) -> int:
        """Records to work on at once. Half the limit is left to the interpreter and the results."""
        return max(1, min(self.memory_limit // 2 // peak_bytes_a_record, _MOST_RECORDS))


def regrouped(pieces: Iterable[Array], field: str, capacity: int, directory: Path) -> Iterator[Array]:
    """The same records in arrays of about `capacity`, those with equal `field` together and in order."""
    pieces = iter(pieces)
    held = _over(capacity, pieces)
    if (size := sum(map(len, held))) <= capacity:
        if size:
            yield joined(held)
        return
    dtype = held[0].dtype
    with tempfile.TemporaryFile(dir=directory) as file:
        spills = []
        while held:
            spills.append(_spill(joined(held), field, file))
            held = _over(capacity, pieces)
        offsets = np.array(spills)
        for first, end in _groups(np.diff(offsets).sum(axis=0) // dtype.itemsize, capacity):
            yield _read(file, offsets[:, first], offsets[:, end]).view(dtype)


def _over(capacity: int, pieces: Iterator[Array]) -> list[Array]:
    """The next pieces, until they hold more records than `capacity` or run out."""
    taken, size = [], 0
    for piece in pieces:
        taken.append(piece)
        if (size := size + len(piece)) > capacity:
            break
    return taken


def _spill(records: Array, field: str, file: BinaryIO) -> Array:
    """Appends the records in the order of their parts. Returns where each part begins, and the last ends."""
    parts, start = records[field].astype(np.uint8), file.tell()
    file.write(records.take(np.argsort(parts, kind="stable")).view(np.uint8).data)
    offsets: Array = start + np.append(0, np.bincount(parts, minlength=_PARTS).cumsum()) * records.itemsize
    return offsets


def _groups(sizes: Array, capacity: int) -> Iterator[tuple[int, int]]:
    """Stretches of parts that fit in `capacity`. A larger part stands alone."""
    first = size = 0
    for part in np.flatnonzero(sizes).tolist():
        if size and size + sizes[part] > capacity:
            yield first, part
            first, size = part, 0
        size += sizes[part]
    yield first, _PARTS


def _read(file: BinaryIO, starts: Array, ends: Array) -> Array:
    stretches = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        file.seek(start)
        stretches.append(np.fromfile(file, np.uint8, end - start))
    return joined(stretches)
