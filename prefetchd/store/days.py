"""A disposable copy of the history as one file of fixed-size records a day, beside the database.

Reading it is a hundred times faster than reading rows. It holds hashes, never text. The database stays the
truth: a day whose digest differs from the database's is copied again. Training and `query` both read it.
"""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from xxhash import xxh3_64_hexdigest

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.documents import items
from prefetchd.files import open_private, replacing
from prefetchd.mining.arrays import distinct, places_in
from prefetchd.mining.pauses import GAPS_MS
from prefetchd.mining.transactions import REQUEST
from prefetchd.model import DAY_MS
from prefetchd.state.directory import Kind, StateDir
from prefetchd.store import history
from prefetchd.store.database import read_state
from prefetchd.store.records import STORED_COLUMNS, checks, to_records
from prefetchd.store.rows import from_columns

Digest = tuple[int, int]

_DIGESTS, _GAP = "digests1", "gap1"
# Raise the number when REQUEST changes. Rows and tallies are made again whenever this name does.
ROWS = f"rows3-{items.REVISION}"
_ROWS_AT_ONCE = 1 << 17


class Days:
    """Days count from 1970, in UTC, by a request's start. Rows are in the order of their ids."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self.seed = seed
        self._state_dir = StateDir(settings)
        self.directory = self._state_dir.prepared(Kind.DAYS)

    def locked(self) -> AbstractContextManager[None]:
        """Hold this from `refresh` to the last read."""
        return self._state_dir.lock(Kind.DAYS)

    def path(self, day: int, kind: str = ROWS) -> Path:
        return self.directory / f"{day}.{self.seed:x}.{kind}"

    def digests(self, connection: sa.Connection) -> dict[int, Digest]:
        """As `history.day_digests`, but looking only at what has changed since the last call."""
        path, known, next_id = self.directory / _DIGESTS, None, read_state(connection).next_id
        with suppress(OSError, ValueError, TypeError):
            checksum, text = path.read_bytes().split(b" ", 1)
            if checksum.decode() == xxh3_64_hexdigest(text, self.seed):
                since, entries = json.loads(text)
                earlier = {day: (count, total) for day, count, total in entries}
                known = history.updated_digests(connection, earlier, since) if since <= next_id else None
        digests = history.day_digests(connection) if known is None else known
        text = json.dumps([next_id, [(day, *digest) for day, digest in digests.items()]]).encode()
        with suppress(OSError), replacing(path) as file:
            file.write(xxh3_64_hexdigest(text, self.seed).encode() + b" " + text)
        return digests

    def last_gap_ms(self) -> int | None:
        """The gap that this node's last training used."""
        with suppress(OSError, ValueError):
            if (gap_ms := int((self.directory / _GAP).read_bytes())) in GAPS_MS:
                return gap_ms
        return None

    def save_gap(self, gap_ms: int) -> None:
        with suppress(OSError), replacing(self.directory / _GAP) as file:
            file.write(b"%d" % gap_ms)

    def refresh(self, connection: sa.Connection, day: int, digest: Digest) -> None:
        """Make the day's file match `digest`, which was taken on this connection."""
        with suppress(FileNotFoundError):
            if self.path(day).stat().st_size > digest[0] * REQUEST.itemsize:
                self._drop_pruned(day, history.oldest_start_ms(connection) or 0)
            whole = self.path(day).stat().st_size == digest[0] * REQUEST.itemsize
            if whole and sum(map(_sum_of_sound_ids, self.read(day))) == digest[1]:
                return
        with replacing(self.path(day)) as file:
            for columns in history.day_columns(connection, day, STORED_COLUMNS):
                file.write(_checked(to_records(from_columns(columns), self.seed)))

    def _drop_pruned(self, day: int, oldest_ms: int) -> None:
        if oldest_ms // DAY_MS == day:
            with replacing(self.path(day)) as file:
                for rows in self.read(day):
                    file.write(rows.compress(rows["start_ms"] >= oldest_ms).view(np.uint8).data)

    def read(self, day: int) -> Iterator[Array]:
        with self.path(day).open("rb") as file:
            while len(rows := np.fromfile(file, REQUEST, _ROWS_AT_ONCE)):
                yield rows

    def append(self, rows: Array) -> None:
        """Add rows as they are stored, to spare reading them back. `refresh` catches whatever goes wrong."""
        for day, part in _by_day(rows):
            os.close(open_private(self.path(day)))
            with self.path(day).open("ab") as file:
                file.write(_checked(part))

    def set_transactions(self, rows: Array) -> None:
        for day, part in _by_day(rows):
            stored = np.memmap(self.path(day), REQUEST, "r+")
            for first in range(0, len(stored), _ROWS_AT_ONCE):
                stretch = stored[first : first + _ROWS_AT_ONCE]
                places = places_in(stretch["id"], part["id"])
                stretch["transaction"][places[places >= 0]] = part["transaction"][places >= 0]

    def keep_only(self, days: set[int]) -> None:
        """Delete the files of other days, databases and layouts, and what a killed run left."""
        kept = {self.path(day, "").name for day in days}
        for path in self.directory.iterdir():
            kind = path.suffix[1:]
            unwanted = path.name.removesuffix(kind) not in kept or (kind.startswith("rows") and kind != ROWS)
            if unwanted and path.name not in ("lock", _DIGESTS, _GAP):
                path.unlink(missing_ok=True)


def _checked(rows: Array) -> memoryview:
    rows["check"] = checks(rows)
    return rows.view(np.uint8).data


def _sum_of_sound_ids(rows: Array) -> int:
    return int(rows["id"].sum(where=rows["check"] == checks(rows)))


def _by_day(rows: Array) -> Iterator[tuple[int, Array]]:
    days = rows["start_ms"] // DAY_MS
    for day in distinct(days).tolist():
        yield day, rows.compress(days == day)
