"""Tallies on disk, so that a finished day is counted once."""

import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from prefetchd.files import replacing
from prefetchd.mining.arrays import Array
from prefetchd.mining.tally import Tally


class DamagedTally(Exception):
    pass


def save(path: Path, stamp: str, tallies: Iterable[Tally]) -> None:
    """`stamp` says what was counted and how."""
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.comment = stamp.encode()
        for number, tally in enumerate(tallies):
            for field, array in {"keys": tally.urls["key"].copy(), **tally._asdict()}.items():
                with archive.open(f"{number}/{field}", "w", force_zip64=True) as member:
                    np.save(member, array)


def has_stamp(path: Path, stamp: str) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == stamp.encode()
    except Exception:  # whatever is wrong with the file, it is made again
        return False


def open_ids(path: Path) -> Array:
    return np.sort(np.concatenate([np.zeros(0, np.int64), *(ids for _, ids in load(path, "open_ids"))]))


def load(path: Path, field: str) -> Iterator[tuple[Array, Array]]:
    """Each tally's URL keys, and its `field`."""
    try:
        with zipfile.ZipFile(path) as archive:
            for number in range(len(archive.namelist()) // (len(Tally._fields) + 1)):
                with archive.open(f"{number}/keys") as keys, archive.open(f"{number}/{field}") as member:
                    yield np.load(keys), np.load(member)
    except MemoryError:
        raise
    except Exception as error:
        raise DamagedTally from error
