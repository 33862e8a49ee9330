"""Regroups more records than fit in memory."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prefetchd.mining.arrays import Array, joined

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
    dtype, spilled = held[0].dtype, np.zeros(_PARTS, np.int64)
    with tempfile.TemporaryDirectory(dir=directory, prefix="spill-") as name:
        while held:
            spilled += _spill(joined(held), field, Path(name))
            held = _over(capacity, pieces)
        size = 0
        for part in np.flatnonzero(spilled):
            if size and size + spilled[part] > capacity:
                yield joined(held)
                size = 0
            held.append(np.fromfile(path := Path(name, str(part)), dtype))
            path.unlink()
            size += spilled[part]
        yield joined(held)


def _over(capacity: int, pieces: Iterator[Array]) -> list[Array]:
    """The next pieces, until they hold more records than `capacity` or run out."""
    taken, size = [], 0
    for piece in pieces:
        taken.append(piece)
        if (size := size + len(piece)) > capacity:
            break
    return taken


def _spill(records: Array, field: str, directory: Path) -> Array:
    parts = records[field].astype(np.uint8)
    sizes = np.bincount(parts, minlength=_PARTS)
    ordered = records.take(np.argsort(parts, kind="stable"))
    for number, part in enumerate(np.split(ordered, np.cumsum(sizes)[:-1])):
        if len(part):
            with (directory / str(number)).open("ab") as file:
                file.write(part.view(np.uint8).data)
    return sizes
