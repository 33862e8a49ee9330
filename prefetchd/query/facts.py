"""The fact table: a row a transaction, a file a day, beside the requests that training keeps.

It holds hashes and row ids, never text. A catalog says which history the files stand for.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from xxhash import xxh3_64_intdigest

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.mining.tally import Counting
from prefetchd.mining.transactions import REQUEST
from prefetchd.model import DAY_MS
from prefetchd.query.dimensions import NAMED, names_of
from prefetchd.query.fact_days import COLUMNS, DayCutter, FactRows
from prefetchd.query.regions import Region
from prefetchd.store import paged
from prefetchd.store.days import Days, Digest
from prefetchd.store.groups import ClientGroups
from prefetchd.store.nodes import node_names
from prefetchd.store.privacy import Pseudonyms

_KIND = "facts1"


class _Day(NamedTuple):
    first_read: int
    last_read: int
    made_from: int  # hashes the settings, the nodes' names and the digests of the days that it read
    content: int


class Facts:
    """For one database. For each snapshot call `move_to`, then `close`. Hold the query lock throughout."""

    def __init__(self, settings: Settings, seed: int, catalog: Path) -> None:
        self.files = Days(settings, seed)
        self.groups, self.pseudonyms = ClientGroups(settings), Pseudonyms(settings)
        self.seed, self._catalog = seed, catalog
        self._counting = Counting.of(settings, self.files.last_gap_ms())
        shaping = self._counting.gap_ms, self._counting.max_requests, settings.query.groups
        self._shape = _hash((seed, shaping, self.groups.names and settings.privacy.client_key))
        self._version: list[int] = []
        self._entries: dict[int, _Day] = {}
        self._loaded: dict[int, FactRows] = {}
        self.days: list[int] = []
        self.first_ms = self.last_ms = 0  # starts of transactions
        self._members: dict[str, Array] = {}  # sorted keys above the id of a request of each
        self._read_days: set[int] = set()
        self.days_made = 0

    def move_to(self, connection: sa.Connection, history: list[int], on_change: Callable[[], None]) -> None:
        """`on_change` runs before the new history is recorded, so that it runs again if it is cut short."""
        self._connection = connection
        self.days_made = 0
        version = [self._shape, *history]
        if version != self._version:
            self._version = self._read_catalog()
        if version == self._version:
            return
        self._version = []
        self._update()
        on_change()
        header = [version, list(self._entries.items()), self.first_ms, self.last_ms]
        paged.write(self._catalog, paged.pack(header, [[self._members[name] for name in NAMED]]))
        self._read_days.clear()
        self._version = version

    def close(self) -> None:
        self._loaded.clear()
        self._read_days.clear()

    @property
    def transactions_read(self) -> int:
        """To answer the question, and not to follow the history."""
        return sum(self._loaded[day].columns.shape[1] for day in self._read_days)

    def stored_names(self, dimension: str) -> set[str]:
        ids = self._members[dimension][1].tolist()
        return set(map(str, names_of(self._connection, ids, self.groups, [dimension])[dimension]))

    def days_of(self, region: Region) -> list[int]:
        low = bisect_left(self.days, region.start_ms // DAY_MS)
        high = bisect_right(self.days, (region.end_ms - 1) // DAY_MS)
        return self.days[low:high] if region.start_ms < region.end_ms else []

    def stamp(self, days: list[int]) -> int:
        """Changes whenever a transaction of these days does."""
        return sum(self._entries[day].content for day in days)

    def columns(self, days: list[int]) -> Array:
        return np.concatenate([self._day(day).columns for day in days], axis=1)

    def rows(self, days: list[int]) -> FactRows:
        return FactRows.joined([self._day(day) for day in days])

    def _day(self, day: int) -> FactRows:
        if day not in self._loaded:
            try:
                entry, [arrays] = paged.read(self.files.path(day, _KIND))
                if _Day(*entry) != self._entries[day]:
                    raise paged.Unreadable
                self._loaded[day] = FactRows(*arrays)
            except paged.Unreadable:
                self._make([day], self.files.digests(self._connection))
        self._read_days.add(day)
        return self._loaded[day]

    def _read_catalog(self) -> list[int]:
        try:
            header, [members] = paged.read(self._catalog)
        except paged.Unreadable:
            return []
        self._members = dict(zip(NAMED, members, strict=True))
        version, entries, self.first_ms, self.last_ms, *_ = header
        self._entries = {day: _Day(*entry) for day, entry in entries}
        self.days = list(self._entries)
        return list(version)

    def _update(self) -> None:
        digests = self.files.digests(self._connection)
        self.days, self._entries = list(digests), {}
        for path in self.files.directory.glob(f"*.{_KIND}"):
            day = int(path.name.partition(".")[0])
            with suppress(paged.Unreadable):
                entry = _Day(*paged.read(path, sections=0)[0])
                if day in digests and entry.made_from == self._made_from(digests, *entry[:2]):
                    self._entries[day] = entry
                    continue
            path.unlink(missing_ok=True)
        self._make([day for day in digests if day not in self._entries], digests)
        columns = self.columns(self.days) if self.days else np.zeros((len(COLUMNS), 0), np.int64)
        starts, ids = columns[0], columns[1]
        self.first_ms, self.last_ms = (int(starts.min()), int(starts.max())) if len(starts) else (0, 0)
        self._entries = dict(sorted(self._entries.items()))
        for dimension in NAMED:
            keys, places = np.unique(columns[COLUMNS.index(dimension)], return_index=True)
            self._members[dimension] = np.stack([keys, ids[places]])

    def _made_from(self, digests: dict[int, Digest], first: int, last: int) -> int:
        days = [entry for entry in digests.items() if first <= entry[0] <= last]
        return _hash((self._shape, node_names(self._connection), days))

    def _make(self, days: list[int], digests: dict[int, Digest]) -> None:
        cutter = DayCutter(
            list(digests),
            lru_cache(3)(lambda day: self._requests(day, digests[day])),
            partial(names_of, self._connection, groups=self.groups),
            self._counting.gap_ms,
            self._counting.max_requests,
            self.seed,
        )
        for day in days:
            with self.files.locked():
                rows, first, last = cutter.cut(day)
                content = xxh3_64_intdigest(rows.columns.tobytes(), day)
                entry = _Day(first, last, self._made_from(digests, first, last), content)
                paged.write(self.files.path(day, _KIND), paged.pack(entry, [rows]))
            self._entries[day], self._loaded[day] = entry, rows
            self.days_made += 1

    def _requests(self, day: int, digest: Digest) -> Array:
        self.files.refresh(self._connection, day, digest)
        # Training appends without the lock, and what it adds is not part of our snapshot.
        return np.concatenate([np.zeros(0, REQUEST), *self.files.read(day)])[: digest[0]]


def _hash(value: object) -> int:
    return xxh3_64_intdigest(repr(value).encode())
