"""Counts the transactions that hold each pair of items.

Requests come sorted by transaction and start. The partners of one request are then a stretch of the
array, so all pairs can be written out as integers and counted with a single sort.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prefetchd.mining.arrays import Array, distinct, distinct_counts, joined, run_starts
from prefetchd.mining.transactions import bounds

PAIR = np.dtype([("first", "<i4"), ("second", "<i4"), ("count", "<i4")])

_PAIRS_AT_ONCE = 1 << 16  # a block's arrays stay in the processor's cache


class Partners(NamedTuple):
    """Entry i pairs with the `counts[i]` entries from `firsts[i]` on."""

    transactions: Array
    items: Array
    firsts: Array
    counts: Array
    may_repeat: bool  # whether a transaction can give a pair twice, or pair an item with itself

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
    return Partners(transactions, items, firsts, ends - firsts, True)


def any_partners(transactions: Array, items: Array) -> Partners:
    """Each distinct item pairs with the greater ones in its transaction."""
    entries = distinct(transactions.astype(np.int64) << 32 | items)
    transactions = entries >> 32
    firsts = np.arange(1, len(entries) + 1)
    return Partners(transactions, entries & 0xFFFFFFFF, firsts, _ends_of_runs(transactions) - firsts, False)


def _ends_of_runs(ordered: Array) -> Array:
    firsts, ends = bounds(ordered)
    return np.repeat(ends, ends - firsts)


def count_pairs(partners: Partners, min_count: int = 1) -> Iterator[Array]:
    """A PAIR record for each pair in at least `min_count` transactions, in blocks, sorted."""
    held = np.zeros(0, PAIR)
    for block, unfinished in _count_blocks(partners):
        if len(held):
            block = sum_pairs(joined([held, block]))
        cut = np.searchsorted(block["first"], unfinished) if unfinished >= 0 else len(block)
        block, held = block[:cut], block[cut:]
        yield block.compress(block["count"] >= min_count) if min_count > 1 else block


def _count_blocks(partners: Partners) -> Iterator[tuple[Array, int]]:
    """Each block's pairs, and the first item whose pairs go on in the next block, or -1."""
    active = np.flatnonzero(partners.counts)
    if not len(active):
        return
    order = np.sort(partners.items[active] << 32 | active) & 0xFFFFFFFF
    numbers, items, firsts, counts = (column[order] for column in partners[:4])
    # A key is a first item, counted from the block's own, then a second item, then if need be a transaction.
    item_bits = int(partners.items.max()).bit_length()
    number_bits = int(numbers.max()).bit_length() if partners.may_repeat else 0
    kind = np.uint32 if item_bits + number_bits <= 24 else np.int64
    lead_bits = (32 if kind is np.uint32 else 63) - item_bits - number_bits
    followers = (partners.items << number_bits).astype(kind)
    written = np.concatenate([[0], np.cumsum(counts)])
    # Blocks end between items, or for a very common item, between its transactions.
    heads, ends = bounds(items)
    common = np.repeat(written[ends] - written[heads] > 16 * _PAIRS_AT_ONCE, ends - heads)
    opens = np.flatnonzero(run_starts(items) | (common & run_starts(numbers)))
    blocks = written[opens] // _PAIRS_AT_ONCE + (items[opens] >> lead_bits)
    for begin, end in pairwise(np.append(opens[run_starts(blocks)], len(items))):
        block, base = slice(begin, end), items[begin]
        positions = np.repeat(firsts[block] - written[block], counts[block])
        positions += np.arange(written[begin], written[end])
        leaders = (items[block] - base) << (item_bits + number_bits) | numbers[block] * bool(number_bits)
        keys = np.repeat(leaders.astype(kind), counts[block])
        keys |= followers.take(positions)
        keys.sort()
        if partners.may_repeat:
            keys = keys.compress(run_starts(keys)) >> number_bits
        result = _unpack(*distinct_counts(keys), item_bits)
        result["first"] += base
        if partners.may_repeat:
            result = result.compress(result["first"] != result["second"])
        yield result, int(items[end]) if end < len(items) and items[end] == items[end - 1] else -1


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
