"""Adds tallies up to the frequent URLs and pairs of a whole history, within a memory limit."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.mining.arrays import joined, places_in, records
from prefetchd.mining.pairs import PAIR, sum_pairs
from prefetchd.mining.spill import Workspace, regrouped
from prefetchd.mining.tally import Counting, Grouped, Tally, count_open_pairs
from prefetchd.mining.urls import URL, count_clients, sum_urls

# Peak bytes of working memory for each record in a piece, allowing for two threads at work.
REQUEST_COST, _URL_COST, _VISIT_COST, _PAIR_COST = 1800, 300, 200, 100
_SLOT_BITS = 22

# Yields the named fields of each tally.
Reader = Callable[..., Iterable[list[Array]]]


class FrequentSets(NamedTuple):
    urls: Array  # the frequent ones and the frequent items, as URL records sorted by key
    clients: Array  # how many asked for each
    pairs: Array  # frequent PAIR records of places in `urls`; unordered pairs stand in both directions
    transactions: int


def add_up(
    tallies: Reader,
    open_transactions: Iterable[Grouped],
    counting: Counting,
    supports: tuple[int, int],
    workspace: Workspace,
) -> FrequentSets:
    """No tally has the open pairs."""
    min_support, min_pair_support = supports

    def pieces(arrays: Iterable[Array], field: str, cost: int) -> Iterator[Array]:
        return regrouped(arrays, field, workspace.capacity(cost), workspace.directory)

    candidates = pieces(_without_rare_urls(tallies, min_support), "key", _URL_COST)
    sums = (sum_urls(part, min_support) for part in candidates)
    urls = joined([np.zeros(0, URL), *sums])
    urls = urls.take(np.argsort(urls["key"]))
    frequent = urls["key"].copy()

    def all_clients() -> Array:
        visits = (
            _frequent_visits(places_in(frequent, keys), part) for keys, part in tallies("keys", "visits")
        )
        counts = (count_clients(part, len(urls)) for part in pieces(visits, "url", _VISIT_COST))
        return sum(counts, np.zeros(len(urls), np.int64))

    transactions = sum(int(count.sum()) for (count,) in tallies("transactions"))

    def all_pairs() -> Iterator[Array]:
        for keys, part in tallies("keys", "pairs"):
            yield _frequent_pairs(places_in(frequent, keys).astype(np.int32), part)
        for grouped in open_transactions:
            alone = grouped.numbers[-1] + 1 == transactions  # and so its counts are final
            yield from count_open_pairs(grouped, counting, urls, min_pair_support if alone else 1)

    parts = (sum_pairs(part, min_pair_support) for part in pieces(all_pairs(), "first", _PAIR_COST))
    with ThreadPoolExecutor(1) as other_core:
        clients = other_core.submit(all_clients)
        pairs = joined([np.zeros(0, PAIR), *parts])
    if not counting.ordered:
        mirrored = records(PAIR, first=pairs["second"], second=pairs["first"], count=pairs["count"])
        pairs = np.concatenate([pairs, mirrored])
    return FrequentSets(urls, clients.result(), pairs, transactions)


def in_memory(tallies: Iterable[Tally]) -> Reader:
    held = list(tallies)
    return lambda *fields: ([tally.field(name) for name in fields] for tally in held)


def _without_rare_urls(tallies: Reader, min_support: int) -> Iterator[Array]:
    """Most URLs are rare, and adding up by a few bits of their keys rules them out without a sort."""
    shift, sums = np.uint64(64 - _SLOT_BITS), np.zeros(1 << _SLOT_BITS, np.uint32)
    for keys, counts in tallies("keys", "counts"):
        np.add.at(sums, (keys >> shift).view(np.int64), counts.view(np.uint32))
    full = sums >= min_support
    for keys, urls in tallies("keys", "urls"):
        yield urls.take(np.flatnonzero(full.take((keys >> shift).view(np.int64))))


def _frequent_visits(places: Array, visits: Array) -> Array:
    urls = places.take(visits["url"])
    kept = visits.compress(urls >= 0)
    kept["url"] = urls[urls >= 0]
    return kept


def _frequent_pairs(places: Array, pairs: Array) -> Array:
    first, second = places.take(pairs["first"]), places.take(pairs["second"])
    both = np.flatnonzero((first | second) >= 0)
    kept = pairs.take(both)
    kept["first"], kept["second"] = first.take(both), second.take(both)
    return kept
