"""Finds lines that were read in another file: a slice, a concatenation, a converted or half-made copy.

Log positions cover a file that is renamed, compressed or grown. This covers the rest, by content. Only where
two files of one node span the same time is there anything to compare.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.rows import Rows, rows_at
from prefetchd.store.tables import log_source, store_state

_COMPARED = "start_ms", "time_stamp", "ip_address", "request_url"
_LOOKED_UP_AT_ONCE = 900


class _Line(NamedTuple):
    start_ms: int
    time_stamp: float
    address: str
    path: str
    query: str

    def whole(self) -> "_Line":
        return self

    def without_query(self) -> "_Line":
        return self._replace(query="")

    def without_address(self) -> "_Line":
        return self._replace(address="")


_Lines = dict[int, _Line]  # stored ones by their ids, and those of a batch by their places
_View = Callable[[_Line], _Line]


def _spanning_its_time(source_id: int | None) -> sa.Select[*tuple[Any, ...]]:
    """The other files of a source's node."""
    this, other = log_source.alias("this").c, log_source.c
    # A file of one instant shows too little to go by.
    this_lasts, other_lasts = (each.first_time < each.last_time for each in (this, other))
    # A log and the next can share an instant, and identical lines in it. So can a log and a slice of it,
    # and only having seen Squid write both files tells the two apart.
    follows = (other.live_path == this.live_path) & (other.last_time == this.first_time) & other_lasts
    same_file = (other.head == this.head) & (other.first_time == this.first_time) & this_lasts & other_lasts
    return sa.select(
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


class Overlap:
    """Of one source with the others. Any line until `sealed_until` may have been a forgotten client's."""

    def __init__(
        self,
        connection: sa.Connection,
        source_id: int | None,
        pseudonyms: Pseudonyms,
        sealed_until: float,
        *,
        live: bool,
    ) -> None:
        self._connection, self._source_id, self._live = connection, source_id, live
        self._pseudonyms, self._sealed_until = pseudonyms, sealed_until
        others = connection.execute(_spanning_its_time(source_id))
        self._others = [each for each in others if not (live and each.follows)]

    def new_rows(self, table: sa.Table, rows: Rows) -> Rows:
        if not rows or not self._others:
            return rows
        times = rows["time_stamp"]
        first, last = times.min(), times.max()
        if not (
            others := [each for each in self._others if each.first_time <= last and first <= each.last_time]
        ):
            return rows
        compared = zip(*(rows[name].tolist() for name in _COMPARED), strict=True)
        new = dict(enumerate(map(self._line, compared)))
        stored = dict(self._stored(table, rows["start_ms"].tolist(), {each.id for each in others}))
        time_of = {row_id: line.time_stamp for row_id, line in stored.items()}
        _pair_off(new, _Line.whole, stored, _Line.whole)
        # One of two logs of the same requests may lack the queries.
        _pair_off(new, _Line.without_query, stored, _Line.whole)
        _pair_off(new, _Line.whole, stored, _Line.without_query)
        # Not the batch's last line, which may be a stray one from another time.
        last_paired = next((times[place] for place in reversed(range(len(times))) if place not in new), None)
        self._claim(table, {row for row in time_of.keys() - stored.keys() if time_of[row] == last_paired})
        if new and (same_files := {each.id for each in others if each.same_file}):
            # Its clients may have been spelled otherwise when it was first read.
            theirs = self._stored(table, [line.start_ms for line in new.values()], same_files)
            left = {row_id: line for row_id, line in theirs if row_id in stored}
            _pair_off(new, _Line.without_address, left, _Line.without_address)
        pruned_before = self._connection.scalar(sa.select(store_state.c.pruned_before_ms)) or 0
        for place, line in list(new.items()):
            # Of these no row is left to compare with, so it is enough that another file spans their time.
            gone = line.start_ms < pruned_before or line.time_stamp <= self._sealed_until
            if gone and any(each.first_time <= line.time_stamp <= each.last_time for each in others):
                del new[place]
        return rows_at(rows, list(new))

    def _claim(self, table: sa.Table, row_ids: set[int]) -> None:
        """Rows that stand for lines of this source must not also stand for identical ones that follow."""
        update = table.update().where(table.c.id == sa.bindparam("row")).values(source_id=self._source_id)
        if not self._live:
            copies = sa.select(log_source.c.id).where(log_source.c.live_path.is_(None))
            update = update.where(table.c.source_id.in_(copies))
        if row_ids:
            self._connection.execute(update, [{"row": row_id} for row_id in row_ids])

    def _stored(
        self, table: sa.Table, start_ms: Sequence[int], sources: set[int]
    ) -> Iterator[tuple[int, _Line]]:
        query = sa.select(table.c.id, table.c.source_id, *(table.c[name] for name in _COMPARED))
        starts = sorted(set(start_ms))
        for first in range(0, len(starts), _LOOKED_UP_AT_ONCE):
            some = table.c.start_ms.in_(starts[first : first + _LOOKED_UP_AT_ONCE])
            for row_id, source, *row in self._connection.execute(query.where(some)).all():
                if source in sources:
                    yield row_id, self._line(row)

    def _line(self, row: Sequence[Any]) -> _Line:
        start_ms, time_stamp, address, url = row
        path, _, query = url.partition("?")
        # The key may be younger than a row.
        return _Line(start_ms, time_stamp, self._pseudonyms.once_hashed(address), path, query)


def _pair_off(new: _Lines, view_of_new: _View, stored: _Lines, view_of_stored: _View) -> None:
    """Removes the pairs that look alike. A row stands for one line, so identical lines stay as many."""
    alike = defaultdict(list)
    for row_id, line in stored.items():
        alike[view_of_stored(line)].append(row_id)
    for place, line in list(new.items()):
        if row_ids := alike.get(view_of_new(line)):
            del new[place], stored[row_ids.pop()]
