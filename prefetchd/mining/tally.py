"""Counts of a set of whole transactions, in a form that adds up across sets.

A transaction that keeps `gap` away from both midnights depends on its day alone, and one around a single
midnight on those two days. So finished days and nights are tallied once. What is left open is counted at
each training: transactions that run for days, and those with so many pairs that it pays to know first
which URLs are frequent.

A transaction with a versioned URL is tallied a second time, with items in place of such URLs. That tally
counts only the items and the pairs that hold one, since the rest is the same as in the first.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.mining import pauses, transactions
from prefetchd.mining.arrays import encode, joined, places_in, run_starts
from prefetchd.mining.pairs import PAIR, Partners, any_partners, count_pairs, later_partners
from prefetchd.mining.urls import URL, VISIT, Naming, tally_urls
from prefetchd.model import DAY_MS

_PAIRS_A_REQUEST = 32
_PAIRS_A_TALLY = 1 << 19


class Counting(NamedTuple):
    """The settings that a tally depends on."""

    gap_ms: int
    max_requests: int
    ordered: bool
    lead_ms: int | None
    ahead: int | None

    @classmethod
    def of(cls, settings: Settings, found_gap_ms: int | None = None) -> "Counting":
        mining = settings.mining
        lead_ms = round(mining.max_lead * 1000) if mining.max_lead and mining.ordered else None
        ahead = None if lead_ms is None else mining.max_ahead
        gap_ms = pauses.gap_ms(settings, found_gap_ms)
        return cls(gap_ms, settings.transactions.max_requests, mining.ordered, lead_ms, ahead)

    def partners(self, grouped: "Grouped", places: Array) -> Partners:
        """`places` numbers each request's URL, or is -1 to leave it out."""
        if self.ordered:
            starts_ms = grouped.rows["start_ms"].copy()
            return later_partners(grouped.numbers, places, starts_ms, self.lead_ms, self.ahead)
        return any_partners(grouped.numbers, places)

    def costs(self, grouped: "Grouped") -> Array:
        """How many pairs each transaction gives. For ordered ones, the times alone tell."""
        urls = grouped.rows["url"]
        places = np.zeros(len(urls), np.int64) if self.ordered else encode(urls)[1]
        partners = self.partners(grouped, places)
        return np.bincount(partners.transactions, partners.counts)


class Tally(NamedTuple):
    """`visits` and `pairs` name a URL by its place in `urls`, which are sorted by key."""

    urls: Array = np.zeros(0, URL)
    visits: Array = np.zeros(0, VISIT)
    pairs: Array = np.zeros(0, PAIR)
    open_ids: Array = np.zeros(0, np.int64)
    transactions: int = 0

    def field(self, name: str) -> Array:
        """Its own, or "keys" or "counts" of its URLs."""
        return np.asarray(self.urls[name[:-1]] if name in ("keys", "counts") else getattr(self, name))


class Grouped(NamedTuple):
    """Requests sorted by transaction and start, with each one's transaction number."""

    rows: Array
    numbers: Array
    by_item: bool = False  # each row's `url` is its item's key, if it has one

    @classmethod
    def of(cls, rows: Array, gap_ms: int) -> "Grouped":
        order, numbers = transactions.group(rows["client"], rows["start_ms"], gap_ms)
        return cls(rows.take(order), numbers)

    def where(self, kept: Array) -> "Grouped":
        return Grouped(self.rows.compress(kept), self.numbers[kept])

    def mined(self, counting: Counting) -> Iterator["Grouped"]:
        """The requests that count: as they are, and then those beside a versioned URL, by item."""
        yield (mined := self.where(transactions.within_limit(self.numbers, counting.max_requests)))
        if (versioned := mined.rows["item"] != 0).any():
            kept = (np.bincount(mined.numbers, versioned) > 0)[mined.numbers]
            rows = mined.rows.compress(kept)
            rows["url"] = np.where(versioned[kept], rows["item"], rows["url"])
            yield Grouped(rows, mined.numbers[kept], by_item=True)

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


def tally_span(rows: Array, span: Span, counting: Counting) -> tuple[Iterator[Tally], Array]:
    """Takes all that some clients asked for in the span. Returns their tallies and their mislabelled rows."""
    grouped = Grouped.of(rows, counting.gap_ms)
    starts = grouped.rows["start_ms"]
    firsts, ends = transactions.bounds(grouped.numbers)
    costs = counting.costs(grouped)
    closed = (
        _within(starts[firsts], span.begins)
        & _within(starts[ends - 1], span.ends)
        & (ends - firsts <= counting.max_requests)
        & (costs <= _PAIRS_A_REQUEST * (ends - firsts))
    )
    inside = closed[grouped.numbers]
    counted = grouped.where(inside)

    def tallies() -> Iterator[Tally]:
        yield Tally(open_ids=np.sort(grouped.rows["id"][~inside]), transactions=int(closed.sum()))
        shares = (np.cumsum(costs * closed) // _PAIRS_A_TALLY)[counted.numbers]
        for first, end in pairwise([*np.flatnonzero(run_starts(shares)), len(shares)]):
            for mined in Grouped(counted.rows[first:end], counted.numbers[first:end]).mined(counting):
                urls, visits, places = tally_urls(*mined)
                pairs = _pairs(mined, counting, urls, places, 1)
                yield Tally(urls, visits, joined([np.zeros(0, PAIR), *pairs]))

    return tallies(), counted.mislabelled()


def _within(times: Array, limits: tuple[int, int]) -> Array:
    return (limits[0] <= times) & (times <= limits[1])


def tally_open_urls(grouped: Grouped, counting: Counting) -> Iterator[Tally]:
    yield Tally(transactions=int(grouped.numbers[-1]) + 1)
    for mined in grouped.mined(counting):
        urls, visits, _ = tally_urls(*mined)
        yield Tally(urls, visits)


def count_open_pairs(
    grouped: Grouped, counting: Counting, frequent: Array, min_count: int
) -> Iterator[Array]:
    """Pairs that name URLs by their place among the `frequent` URL records."""
    for mined in grouped.mined(counting):
        keys, codes = encode(mined.rows["url"])
        yield from _pairs(
            mined, counting, frequent, places_in(frequent["key"].copy(), keys)[codes], min_count
        )


def _pairs(mined: Grouped, counting: Counting, urls: Array, places: Array, min_count: int) -> Iterator[Array]:
    is_item = urls["naming"] == Naming.ITEM.value
    for pairs in count_pairs(counting.partners(mined, places), min_count):
        yield pairs.compress(is_item[pairs["first"]] | is_item[pairs["second"]]) if mined.by_item else pairs
