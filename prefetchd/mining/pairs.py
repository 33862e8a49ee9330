"""Counts the transactions that hold each pair of items.

Requests come sorted by transaction and start. The partners of one request are then a stretch of the
array, so all pairs can be written out as integers and counted with a single sort.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prefetchd.mining.arrays import Array, distinct, distinct_counts, run_starts
from prefetchd.mining.transactions import bounds

PAIR = np.dtype([("first", "<i4"), ("second", "<i4"), ("count", "<i4")])

_PAIRS_AT_ONCE = 1 << 19


class Partners(NamedTuple):
    """Entry i pairs with the `counts[i]` entries from `firsts[i]` on."""

    transactions: Array
    items: Array
    firsts: Array
    counts: Array

    def cost_by_transaction(self, transaction_count: int) -> Array:
        return np.bincount(self.transactions, self.counts, transaction_count)


def later_partners(transactions: Array, items: Array, starts_ms: Array, lead_ms: int | None) -> Partners:
    """Each request pairs with those that start after it, by at most `lead_ms`."""
    opens = run_starts(transactions)
    steps = np.diff(starts_ms, prepend=starts_ms[:1])
    # One clock through all transactions, on which the step into the next is longer than the lead.
    leap = 1 if lead_ms is None else lead_ms + 1
    clock = np.cumsum(np.where(opens, leap, np.minimum(steps, leap)))
    firsts = _ends_of_runs(clock)
    ends = (
        _ends_of_runs(transactions) if lead_ms is None else np.searchsorted(clock, clock + lead_ms, "right")
    )
    return Partners(transactions, items, firsts, ends - firsts)


def any_partners(transactions: Array, items: Array) -> Partners:
    """Each distinct item pairs with the greater ones in its transaction."""
    entries = distinct(transactions.astype(np.int64) << 32 | items)
    transactions = entries >> 32
    firsts = np.arange(1, len(entries) + 1)
    return Partners(transactions, entries & 0xFFFFFFFF, firsts, _ends_of_runs(transactions) - firsts)


def _ends_of_runs(ordered: Array) -> Array:
    firsts, ends = bounds(ordered)
    return np.repeat(ends, ends - firsts)


def count_pairs(partners: Partners) -> Iterator[Array]:
    """PAIR records for one block of transactions after another. A pair can recur in a later block."""
    transactions, items, firsts, counts = partners
    if not len(items):
        return
    item_bits = int(items.max()).bit_length()
    spare_bits = min(63 - 2 * item_bits, 31)
    written = np.concatenate([[0], np.cumsum(counts)])
    opens = bounds(transactions)[0]
    blocks = written[opens] // _PAIRS_AT_ONCE + (transactions[opens] >> spare_bits)
    cuts = np.append(opens[run_starts(blocks)], len(items))
    mask = (1 << spare_bits) - 1
    leaders = items << (item_bits + spare_bits) | transactions & mask
    followers = items << spare_bits
    for begin, end in pairwise(cuts):
        block = slice(begin, end)
        positions = np.repeat(firsts[block] - written[block], counts[block])
        positions += np.arange(written[begin], written[end])
        keys = np.repeat(leaders[block], counts[block])
        keys |= followers[positions]
        pairs, support = distinct_counts(distinct(keys) >> spare_bits)
        result = _unpack(pairs, support, item_bits)
        yield result.compress(result["first"] != result["second"])


def sum_pairs(pairs: Array, min_count: int = 1) -> Array:
    """One record for each pair with at least `min_count` in all, sorted by first and second."""
    if not len(pairs):
        return pairs
    item_bits = int(max(pairs["first"].max(), pairs["second"].max())).bit_length()
    count_bits = int(pairs["count"].max()).bit_length()
    keys = pairs["first"].astype(np.int64)
    keys <<= item_bits
    keys |= pairs["second"]
    if 2 * item_bits + count_bits <= 63:
        # Sorting values is much faster than sorting by them, so the count rides in the low bits.
        keys <<= count_bits
        keys |= pairs["count"]
        keys.sort()
        counts = keys & ((1 << count_bits) - 1)
        keys >>= count_bits
    else:
        order = np.argsort(keys)
        keys, counts = keys[order], pairs["count"][order]
    firsts = np.flatnonzero(run_starts(keys))
    totals = np.add.reduceat(counts, firsts)
    kept = np.flatnonzero(totals >= min_count)
    return _unpack(keys[firsts[kept]], totals[kept], item_bits)


def _unpack(keys: Array, counts: Array, item_bits: int) -> Array:
    pairs = np.empty(len(keys), PAIR)
    pairs["first"], pairs["second"], pairs["count"] = keys >> item_bits, keys & ((1 << item_bits) - 1), counts
    return pairs
