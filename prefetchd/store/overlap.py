"""Finds lines that are stored already under another file: a slice, a concatenation, a converted copy.

Log positions cover a file that is renamed, compressed or grown. This covers the rest, by content.
"""

from collections import Counter
from itertools import compress, groupby

import sqlalchemy as sa

from prefetchd.store import bulk
from prefetchd.store.rows import Columns
from prefetchd.store.tables import log_source

_IDENTITY = ("start_ms", "time_stamp", "ip_address", "request_url")


def without_copies(
    connection: sa.Connection, table: sa.Table, source_id: int | None, rows: Columns
) -> Columns:
    others = _overlapping_sources(connection, source_id) if rows else []
    if not others:
        return rows
    keys = list(zip(*(rows[name] for name in _IDENTITY), strict=True))
    stored = sa.select(*(table.c[name] for name in _IDENTITY))
    stored = stored.where(table.c.source_id.in_([other.id for other in others]))
    # A copied stretch reaches one end of this batch, or else lies wholly inside it.
    at_ends = connection.execute(stored.where(table.c.start_ms.in_([keys[0][0], keys[-1][0]])))
    first, last = min(rows["time_stamp"]), max(rows["time_stamp"])
    if not {keys[0], keys[-1]} & set(map(tuple, at_ends)) and not any(
        first <= other.first_time and other.last_time <= last for other in others
    ):
        return rows
    wanted = set(keys)
    span = table.c.start_ms.between(min(rows["start_ms"]), max(rows["start_ms"]))
    found = (tuple(row) for batch in bulk.batches(connection, stored.where(span), 10_000) for row in batch)
    new = _which_are_new(keys, Counter(key for key in found if key in wanted))
    return {name: list(compress(values, new)) for name, values in rows.items()}


def _overlapping_sources(
    connection: sa.Connection, source_id: int | None
) -> list[sa.Row[*tuple[float, ...]]]:
    this, other = log_source.alias("this").c, log_source.c
    # One file and the next can share an instant, and identical lines in it, without being copies.
    overlaps = (other.first_time < this.last_time) & (this.first_time < other.last_time)
    query = sa.select(other.id, other.first_time, other.last_time).where(
        this.id == source_id,
        other.id != this.id,
        other.node == this.node,
        overlaps | (other.head == this.head),
    )
    return list(connection.execute(query))


def _which_are_new(keys: list[tuple[object, ...]], stored: Counter[tuple[object, ...]]) -> list[bool]:
    matched = []
    for key in keys:
        matched.append(stored[key] > 0)
        stored[key] -= 1
    new: list[bool] = []
    for is_match, group in groupby(range(len(keys)), matched.__getitem__):
        run = list(group)
        # A lone match between new lines is a coincidence, such as two workers logging the same thing.
        is_copy = is_match and (len(run) == len(keys) or keys[run[0]][1] != keys[run[-1]][1])
        new += [not is_copy] * len(run)
    return new
