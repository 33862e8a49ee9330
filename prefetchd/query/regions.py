"""A part of the fact table at one aggregation level, and its groups."""

from typing import Any, NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest, xxh3_128_hexdigest

from prefetchd.columns import Array
from prefetchd.mining.arrays import encode
from prefetchd.mining.baskets import row_keys
from prefetchd.query.dimensions import NAMED, member_at
from prefetchd.query.fact_days import COLUMNS

Filters = tuple[tuple[str, tuple[int, ...]], ...]


class Grouping(NamedTuple):
    rows: Array  # the region's transactions, as places in the columns that were given
    group_of: Array  # for each of them
    members: Array  # a row for each group, a column for each dimension
    totals: Array
    first_ids: Array  # of a request that shows the group's names
    digest: int  # of all that the region's counts depend on


class Region(NamedTuple):
    """The level is `dimensions` and `filters`; the span of time stands for the chunk's number."""

    dimensions: tuple[str, ...]
    filters: Filters
    start_ms: int
    end_ms: int

    @classmethod
    def from_json(cls, value: Any) -> "Region":
        dimensions, filters, start_ms, end_ms = value
        return cls(tuple(dimensions), tuple((name, tuple(keys)) for name, keys in filters), start_ms, end_ms)

    @property
    def key(self) -> str:
        return xxh3_128_hexdigest(repr(tuple(self)).encode())

    def grouping(self, columns: Array) -> Grouping:
        rows = np.flatnonzero((columns[0] >= self.start_ms) & (columns[0] < self.end_ms))
        for dimension, keys in self.filters:
            rows = rows[among(_members(columns, rows, dimension), keys)]
        members = np.zeros((len(self.dimensions), len(rows)), np.int64)
        group_of = np.zeros(len(rows), np.int64)
        if self.dimensions:
            members[:] = [_members(columns, rows, dimension) for dimension in self.dimensions]
            group_of = encode(row_keys(np.column_stack([encode(column)[1] for column in members])))[1]
        totals = np.bincount(group_of)
        samples = np.zeros(len(totals), np.int64)
        samples[group_of] = np.arange(len(rows))
        digest = xxh3_64_intdigest(members.tobytes() + columns[COLUMNS.index("digest"), rows].tobytes())
        first_ids = columns[COLUMNS.index("id"), rows[samples]]
        return Grouping(rows, group_of, members[:, samples].T, totals, first_ids, digest)


def among(values: Array, keys: tuple[int, ...]) -> Array:
    """`keys` are sorted."""
    known = np.array(keys)
    result: Array = known.take(known.searchsorted(values), mode="clip") == values
    return result


def _members(columns: Array, rows: Array, dimension: str) -> Array:
    if dimension in NAMED:
        return np.asarray(columns[COLUMNS.index(dimension), rows])
    return np.asarray(member_at(dimension, columns[0, rows]))
