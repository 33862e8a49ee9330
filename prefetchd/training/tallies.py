"""Tallies on disk, so that a finished day is counted once."""

import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from prefetchd.files import replacing
from prefetchd.mining.arrays import Array
from prefetchd.mining.pairs import PAIR
from prefetchd.mining.tally import URL, VISIT, Tally

_DTYPES: dict[str, np.dtype[Any]] = {
    "keys": URL["key"],
    "urls": URL,
    "visits": VISIT,
    "pairs": PAIR,
    "open_ids": np.dtype("<i8"),
    "transactions": np.dtype("<i8"),
}


class DamagedTally(Exception):
    pass


def save(path: Path, stamp: str, tallies: Iterable[Tally]) -> None:
    """`stamp` says what was counted and how."""
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.comment = stamp.encode()
        for number, tally in enumerate(tallies):
            for field, array in {"keys": tally.urls["key"].copy(), **tally._asdict()}.items():
                with archive.open(f"{number}/{field}", "w", force_zip64=True) as member:
                    member.write(np.ascontiguousarray(array, _DTYPES[field]).view(np.uint8).data)


def has_stamp(path: Path, stamp: str) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == stamp.encode()
    except Exception:  # whatever is wrong with the file, it is made again
        return False


def open_ids(path: Path) -> Array:
    return np.sort(np.concatenate([np.zeros(0, np.int64), *(ids for _, ids in load(path, "open_ids"))]))


def load(path: Path, field: str) -> Iterator[tuple[Array, Array]]:
    """Each tally's `field`, after the URL keys that it refers to, if any."""
    try:
        with zipfile.ZipFile(path) as archive:
            for number in range(len(archive.namelist()) // len(_DTYPES)):
                keys = archive.read(f"{number}/keys") if field in ("visits", "pairs") else b""
                data = archive.read(f"{number}/{field}")
                yield np.frombuffer(keys, _DTYPES["keys"]), np.frombuffer(data, _DTYPES[field])
    except MemoryError:
        raise
    except Exception as error:
        raise DamagedTally from error
