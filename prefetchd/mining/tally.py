"""Counts of a set of whole transactions, in a form that adds up across sets.

A transaction that keeps `gap` away from both midnights depends on its day alone, and one around a single
midnight on those two days. So finished days and nights are tallied once. What is left open is counted at
each training: transactions that run for days, and those with so many pairs that it pays to know first
which URLs are frequent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from prefetchd.config import Settings
from prefetchd.mining import transactions
from prefetchd.mining.arrays import Array, distinct, encode, joined, places_in, records
from prefetchd.mining.pairs import PAIR, Partners, any_partners, count_pairs, later_partners
from prefetchd.model import DAY_MS

URL = np.dtype(
    [
        ("key", "<u8"),
        ("id", "<i8"),  # of a stored request that has this URL's text
        ("size_at", "<i8"),
        ("origin_ms_at", "<i8"),
        ("size", "<i4"),
        ("origin_ms", "<i4"),
        ("count", "<i4"),
        ("from_cache", "<i4"),
    ]
)
VISIT = np.dtype([("url", "<i8"), ("client", "<u8")])

_PAIRS_A_REQUEST = 32


class Counting(NamedTuple):
    """The settings that a tally depends on."""

    gap_ms: int
    max_requests: int
    ordered: bool
    lead_ms: int | None

    @classmethod
    def of(cls, settings: Settings) -> "Counting":
        mining = settings.mining
        lead_ms = round(mining.max_lead * 1000) if mining.max_lead and mining.ordered else None
        gap_ms = round(settings.transactions.gap * 1000)
        return cls(gap_ms, settings.transactions.max_requests, mining.ordered, lead_ms)

    def partners(self, numbers: Array, items: Array, starts_ms: Array) -> Partners:
        if self.ordered:
            return later_partners(numbers, items, starts_ms, self.lead_ms)
        return any_partners(numbers, items)


class Tally(NamedTuple):
    urls: Array  # URL records, sorted by key; `visits` and `pairs` name a URL by its place here
    visits: Array
    pairs: Array
    open_ids: Array
    transactions: Array  # their number, as an array so that a tally saves as it is

    def field(self, name: str) -> Array:
        """Its own, or "keys" or "counts" of its URLs."""
        found: Array = self.urls[name[:-1]] if name in ("keys", "counts") else getattr(self, name)
        return found


class Grouped(NamedTuple):
    """Requests sorted by transaction and start, with each one's transaction number."""

    rows: Array
    numbers: Array

    @classmethod
    def of(cls, rows: Array, gap_ms: int) -> "Grouped":
        order, numbers = transactions.group(rows["client"], rows["start_ms"], gap_ms)
        return cls(rows.take(order), numbers)

    def where(self, kept: Array) -> "Grouped":
        return self if kept.all() else Grouped(self.rows.compress(kept), self.numbers[kept])

    def mislabelled(self) -> Array:
        """The rows whose stored transaction is wrong, with the right one."""
        labels = transactions.labels(self.rows["id"], np.cumsum(np.diff(self.numbers, prepend=-1) > 0) - 1)
        wrong = labels != self.rows["transaction"]
        rows = self.rows.compress(wrong)
        rows["transaction"] = labels[wrong]
        return rows


class Span(NamedTuple):
    """When a transaction must begin and end to be closed: in ms, with both limits included."""

    begins: tuple[int, int]
    ends: tuple[int, int]

    @classmethod
    def of_day(cls, day: int, gap_ms: int) -> "Span":
        inside = day * DAY_MS + gap_ms, (day + 1) * DAY_MS - gap_ms - 1
        return cls(inside, inside)

    @classmethod
    def of_night(cls, day: int, gap_ms: int) -> "Span":
        """What comes within `gap` of the midnight that begins `day`, and of no other."""
        before, after = cls.of_day(day - 1, gap_ms).begins, cls.of_day(day, gap_ms).begins
        return cls((before[0], after[0] - 1), (before[1] + 1, after[1]))


def tally_span(rows: Array, span: Span, counting: Counting) -> tuple[Tally, Array]:
    """Takes all that some clients asked for in the span. Returns their tally and their mislabelled rows."""
    grouped = Grouped.of(rows, counting.gap_ms)
    starts = grouped.rows["start_ms"].copy()
    firsts, ends = transactions.bounds(grouped.numbers)
    keys, items = encode(grouped.rows["url"])
    partners = counting.partners(grouped.numbers, items, starts)
    closed = (
        _within(starts[firsts], span.begins)
        & _within(starts[ends - 1], span.ends)
        & (ends - firsts <= counting.max_requests)
        & (partners.cost_by_transaction(len(firsts)) <= _PAIRS_A_REQUEST * (ends - firsts))
    )
    partners = partners._replace(counts=partners.counts * closed[partners.transactions])
    inside = closed[grouped.numbers]
    counted = grouped.where(inside)
    urls, visits = _tally_urls(counted, keys, items[inside])
    pairs = joined([np.zeros(0, PAIR), *count_pairs(partners)])
    return Tally(
        urls, visits, pairs, np.sort(grouped.rows["id"][~inside]), closed.sum()
    ), counted.mislabelled()


def _within(times: Array, limits: tuple[int, int]) -> Array:
    return (limits[0] <= times) & (times <= limits[1])


def tally_open_urls(grouped: Grouped, counting: Counting) -> Tally:
    mined = grouped.where(transactions.within_limit(grouped.numbers, counting.max_requests))
    urls, visits = _tally_urls(mined, *encode(mined.rows["url"]))
    return Tally(urls, visits, np.zeros(0, PAIR), np.zeros(0, np.int64), grouped.numbers[-1] + 1)


def count_open_pairs(
    grouped: Grouped, counting: Counting, frequent_keys: Array, min_count: int
) -> Iterator[Array]:
    """Pairs that name URLs by their place in `frequent_keys`."""
    keys, codes = encode(grouped.rows["url"])
    items = places_in(frequent_keys, keys)[codes]
    kept = (items >= 0) & transactions.within_limit(grouped.numbers, counting.max_requests)
    starts = grouped.rows["start_ms"][kept]
    return count_pairs(counting.partners(grouped.numbers[kept], items[kept], starts), min_count)


def _tally_urls(grouped: Grouped, keys: Array, items: Array) -> tuple[Array, Array]:
    rows = grouped.rows
    urls = _combine(keys, items, rows, {"size": rows["start_ms"], "origin_ms": rows["start_ms"]})
    urls["count"] = np.bincount(distinct(items << 32 | grouped.numbers) >> 32, minlength=len(keys))
    clients, codes = encode(rows["client"])
    seen = distinct(items << 32 | codes)
    return urls, records(VISIT, url=seen >> 32, client=clients[seen & 0xFFFFFFFF])


def sum_urls(urls: Array, min_count: int) -> Array:
    keys, items = encode(urls["key"].copy())
    counts = np.bincount(items, urls["count"], len(keys))
    frequent = counts >= min_count
    kept = np.flatnonzero(frequent[items])
    keys, urls, items = keys[frequent], urls.take(kept), (np.cumsum(frequent) - 1)[items[kept]]
    total = _combine(keys, items, urls, {"size": urls["size_at"], "origin_ms": urls["origin_ms_at"]})
    total["count"] = counts[frequent]
    return total


def _combine(keys: Array, items: Array, entries: Array, times: dict[str, Array]) -> Array:
    """For each URL: a row with its text, whether any came from the cache, and its latest known figures."""
    ids = _greatest(items, entries["id"], len(keys))
    urls = records(URL, key=keys, id=ids, from_cache=_greatest(items, entries["from_cache"], len(keys)) > 0)
    for name, at in times.items():
        at = np.where(entries[name] >= 0, at, -1)
        latest = urls[f"{name}_at"] = _greatest(items, at, len(keys))
        urls[name] = _greatest(items, np.where(at == latest[items], entries[name], -1), len(keys))
    return urls


def _greatest(items: Array, values: Array, size: int) -> Array:
    result = np.full(size, -1, np.int64)
    np.maximum.at(result, items, np.ascontiguousarray(values, np.int64))
    return result
