"""Finds lines that were read in another file: a slice, a concatenation, a converted or half-made copy.

Log positions cover a file that is renamed, compressed or grown. This covers the rest, by content. Only where
two files of one node span the same time is there anything to compare.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import sqlalchemy as sa

from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.rows import Columns
from prefetchd.store.tables import log_source, store_state

_COMPARED = "start_ms", "time_stamp", "ip_address", "request_url"
_LOOKED_UP_AT_ONCE = 900


class _LineKey(NamedTuple):
    start_ms: int
    time_stamp: float
    address: str
    path: str


class Overlap:
    """Of one source with the others. Any line until `sealed_until` may have been a forgotten client's."""

    def __init__(
        self, connection: sa.Connection, source_id: int | None, pseudonyms: Pseudonyms, sealed_until: float
    ) -> None:
        self._connection, self._pseudonyms, self._sealed_until = connection, pseudonyms, sealed_until
        this, other = log_source.alias("this").c, log_source.c
        # One file and the next can share an instant, and identical lines in it, without being copies.
        follows = (
            (other.first_time < other.last_time)
            & (other.last_time == this.first_time)
            & (this.first_time < this.last_time)
        )
        same_file = (other.head == this.head) & (other.first_time == this.first_time)
        query = sa.select(
            other.id,
            other.first_time,
            other.last_time,
            follows.label("follows"),
            same_file.label("same_file"),
        ).where(
            this.id == source_id,
            other.id != this.id,
            other.node == this.node,
            other.first_time <= this.last_time,
            this.first_time <= other.last_time,
        )
        others = connection.execute(query).all()
        self._others = [] if all(each.follows for each in others) else others

    def new_rows(self, table: sa.Table, rows: Columns) -> Columns:
        if not rows or not self._others:
            return rows
        first, last = min(rows["time_stamp"]), max(rows["time_stamp"])
        if not (
            others := [each for each in self._others if each.first_time <= last and first <= each.last_time]
        ):
            return rows
        keys = list(map(self._key, zip(*(rows[name] for name in _COMPARED), strict=True)))
        stored = Counter(map(self._key, self._stored(table, rows["start_ms"], {each.id for each in others})))
        new = [not _take(stored, key) for key in keys]
        if any(each.same_file for each in others):
            # Its clients may have been spelled otherwise when it was first read.
            left = Counter(key._replace(address="") for key in stored.elements())
            new = [
                is_new and not _take(left, key._replace(address=""))
                for is_new, key in zip(new, keys, strict=True)
            ]
        pruned_before = self._connection.scalar(sa.select(store_state.c.pruned_before_ms)) or 0
        for place, key in enumerate(keys):
            # Of these no row is left to compare with, so it is enough that another file spans their time.
            if new[place] and (key.start_ms < pruned_before or key.time_stamp <= self._sealed_until):
                new[place] = not any(each.first_time <= key.time_stamp <= each.last_time for each in others)
        return {name: list(compress(values, new)) for name, values in rows.items()} if any(new) else {}

    def _stored(self, table: sa.Table, start_ms: Sequence[int], sources: set[int]) -> Iterator[Sequence[Any]]:
        query = sa.select(table.c.source_id, *(table.c[name] for name in _COMPARED))
        starts = sorted(set(start_ms))
        for first in range(0, len(starts), _LOOKED_UP_AT_ONCE):
            some = table.c.start_ms.in_(starts[first : first + _LOOKED_UP_AT_ONCE])
            for source, *row in self._connection.execute(query.where(some)).all():
                if source in sources:
                    yield row

    def _key(self, row: Sequence[Any]) -> _LineKey:
        start_ms, time_stamp, address, url = row
        # The key may be younger than a row, and one of two logs of the same requests may lack the queries.
        return _LineKey(start_ms, time_stamp, self._pseudonyms.once_hashed(address), url.partition("?")[0])


def _take(stored: Counter[_LineKey], key: _LineKey) -> bool:
    """Each stored row stands for one line, so identical lines stay as many as they were."""
    if found := stored.get(key, 0) > 0:
        stored[key] -= 1
    return found
