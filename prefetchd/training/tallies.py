"""Tallies on disk, so that a finished day is counted once."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from prefetchd.columns import Array
from prefetchd.files import replacing
from prefetchd.mining.pairs import PAIR
from prefetchd.mining.tally import Tally
from prefetchd.mining.urls import URL, VISIT
from prefetchd.store import paged

# A section for each. The first two repeat fields of "urls", which most readers can then do without.
_DTYPES: dict[str, np.dtype[Any]] = {
    "keys": URL["key"],
    "counts": URL["count"],
    "urls": URL,
    "visits": VISIT,
    "pairs": PAIR,
    "open_ids": np.dtype("<i8"),
    "transactions": np.dtype("<i8"),
}
_SECTIONS = {field: number for number, field in enumerate(_DTYPES)}


def save(path: Path, stamp: str, tallies: Iterable[Tally]) -> None:
    """`stamp` says what was counted and how."""
    with replacing(path) as file:
        for tally in tallies:
            file.writelines(paged.pieces(stamp, [[np.asarray(tally.field(f), _DTYPES[f])] for f in _DTYPES]))
        file.write(paged.pack(stamp))  # with no sections, it marks the end


def has_stamp(path: Path, stamp: str) -> bool:
    try:
        return bool(paged.read(path, sections=0)[0] == stamp)
    except paged.Unreadable:
        return False


def open_ids(path: Path) -> Array:
    return np.sort(np.concatenate([np.zeros(0, np.int64), *(ids for (ids,) in load(path, "open_ids"))]))


def load(path: Path, *fields: str) -> Iterator[list[Array]]:
    """These fields of each tally. Raises paged.Unreadable."""
    with paged.opened(path) as file:
        while len(file):
            yield [file.section(_SECTIONS[field])[0].view(_DTYPES[field]) for field in fields]
            file = file.following()
