"""One day of the fact table: the transactions that start on it, cut as training cuts them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.mining import transactions
from prefetchd.mining.arrays import distinct, encode, places_in
from prefetchd.mining.baskets import Baskets
from prefetchd.model import DAY_MS
from prefetchd.query.dimensions import NAMED, name_keys

# `id` is of the transaction's first request, which gives it its address and node. `digest` hashes the rest.
COLUMNS = ("start_ms", "id", "digest", *NAMED)
HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class FactRows(NamedTuple):
    """Transactions. An item is a place in `url_keys` and in `url_ids`, which names a request for that URL."""

    columns: Array  # a row for each of COLUMNS
    offsets: Array
    items: Array
    url_keys: Array
    url_ids: Array

    def column(self, name: str) -> Array:
        result: Array = self.columns[COLUMNS.index(name)]
        return result

    @classmethod
    def joined(cls, days: Sequence["FactRows"]) -> "FactRows":
        """A URL keeps a place for each day."""
        if len(days) == 1:
            return days[0]
        urls = np.cumsum([0, *(len(day.url_keys) for day in days)]).tolist()
        entries = np.cumsum([0, *(len(day.items) for day in days)]).tolist()
        return cls(
            np.concatenate([day.columns for day in days], axis=1),
            np.concatenate([[0], *(day.offsets[1:] + at for day, at in zip(days, entries, strict=False))]),
            np.concatenate([day.items + at for day, at in zip(days, urls, strict=False)]),
            np.concatenate([day.url_keys for day in days]),
            np.concatenate([day.url_ids for day in days]),
        )


class DayCutter(NamedTuple):
    stored_days: Sequence[int]
    requests_of: Callable[[int], Array]
    names_of: Callable[[list[int]], dict[str, list[str | None]]]
    gap_ms: int
    max_requests: int
    seed: int

    def cut(self, day: int) -> tuple[FactRows, int, int]:
        """Also gives the first and the last day whose requests could have changed the result."""
        begins, ends = day * DAY_MS, (day + 1) * DAY_MS
        first_day = (begins - self.gap_ms) // DAY_MS
        near = [self.requests_of(other) for other in self.stored_days if first_day <= other <= day]
        requests = np.concatenate([part.compress(part["start_ms"] >= begins - self.gap_ms) for part in near])
        later_days = (other for other in self.stored_days if other > day)
        finished, reach, known_until = [], ends - 1, ends
        while True:
            requests, numbers = self._starting_within(requests, begins, ends)
            firsts, stops = transactions.bounds(numbers)
            lapses = requests["start_ms"][stops - 1] + self.gap_ms
            running = (lapses >= known_until) & (stops - firsts < self.max_requests)
            reach = int(lapses[running].max(initial=reach))
            following = next(later_days, None)
            if following is None or not running.any() or following * DAY_MS > reach:
                break
            goes_on = running.repeat(stops - firsts)
            finished.append(requests.compress(~goes_on))
            more = self.requests_of(following)
            theirs = places_in(distinct(requests["client"][goes_on]), more["client"]) >= 0
            requests = np.concatenate([requests.compress(goes_on), more.compress(theirs)])
            known_until = (following + 1) * DAY_MS
        if finished:
            requests, numbers = self._starting_within(np.concatenate([*finished, requests]), begins, ends)
        return self._as_rows(requests, numbers), first_day, reach // DAY_MS

    def _starting_within(self, requests: Array, begins: int, ends: int) -> tuple[Array, Array]:
        """The mined requests of the transactions that start in this time, sorted, with their numbers."""
        order, numbers = transactions.group(requests["client"], requests["start_ms"], self.gap_ms)
        starts = requests["start_ms"][order[transactions.bounds(numbers)[0]]]
        inside = (starts >= begins) & (starts < ends)
        kept = inside[numbers] & transactions.within_limit(numbers, self.max_requests)
        return requests.take(order[kept]), (inside.cumsum() - 1)[numbers[kept]]

    def _as_rows(self, requests: Array, numbers: Array) -> FactRows:
        heads = requests.take(transactions.bounds(numbers)[0])
        url_keys, codes = encode(requests["url"])
        url_ids = np.zeros(len(url_keys), np.int64)
        np.maximum.at(url_ids, codes, requests["id"].copy())
        baskets = Baskets.from_pairs(numbers, codes, len(heads))
        digests = np.add.reduceat(url_keys[baskets.items], baskets.offsets[:-1])
        names = self.names_of(heads["id"].tolist())
        members = [name_keys(names[dimension], self.seed) for dimension in NAMED]
        columns = np.stack([heads["start_ms"], heads["id"], digests.view(np.int64), *members])
        return FactRows(columns, baskets.offsets, baskets.items, url_keys, url_ids)
