"""Counts the transactions that hold each pair of items, and adds up their leads.

Requests come sorted by transaction and start. The partners of one request are then a stretch of the
array, so all pairs can be written out as integers and counted with a single sort.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.mining.arrays import distinct, distinct_counts, joined, run_starts, stable_sort
from prefetchd.mining.transactions import bounds

# `log_leads` sums the logarithm of the pair's lead where it first occurs in each transaction. It is in
# fixed point, so that it comes out the same in whatever order days are added.
PAIR = np.dtype([("first", "<i4"), ("second", "<i4"), ("count", "<i4"), ("log_leads", "<i8")])

_LOG_UNIT = 1 << 30
_PAIRS_AT_ONCE = 1 << 16  # a block's arrays stay in the processor's cache


class Partners(NamedTuple):
    """Entry i pairs with the `counts[i]` entries from `firsts[i]` on."""

    transactions: Array
    items: Array
    firsts: Array
    counts: Array
    starts_ms: Array | None  # of ordered pairs, which a transaction can give more than once


def later_partners(
    transactions: Array, items: Array, starts_ms: Array, lead_ms: int | None, ahead: int | None = None
) -> Partners:
    """Each request pairs with the first `ahead` of those that start after it, by at most `lead_ms`.

    A request whose item is negative takes up its place among those, but is in no pair.
    """
    opens = run_starts(transactions)
    steps = np.diff(starts_ms, prepend=starts_ms[:1])
    # One clock through all transactions, on which the step into the next is longer than the lead.
    leap = 1 if lead_ms is None else lead_ms + 1
    clock = np.cumsum(np.where(opens, leap, np.minimum(steps, leap)))
    firsts = _ends_of_runs(clock)
    ends = (
        _ends_of_runs(transactions) if lead_ms is None else np.searchsorted(clock, clock + lead_ms, "right")
    )
    if ahead is not None:
        ends = np.minimum(ends, firsts + ahead)
    kept = items >= 0
    kept_before = np.append(0, np.cumsum(kept))
    firsts, ends = kept_before[firsts[kept]], kept_before[ends[kept]]
    return Partners(transactions[kept], items[kept], firsts, ends - firsts, starts_ms[kept])


def any_partners(transactions: Array, items: Array) -> Partners:
    """Each distinct item pairs with the greater ones in its transaction. Negative ones are left out."""
    entries = distinct((transactions.astype(np.int64) << 32 | items)[items >= 0])
    transactions = entries >> 32
    firsts = np.arange(1, len(entries) + 1)
    return Partners(transactions, entries & 0xFFFFFFFF, firsts, _ends_of_runs(transactions) - firsts, None)


def _ends_of_runs(ordered: Array) -> Array:
    firsts, ends = bounds(ordered)
    return np.repeat(ends, ends - firsts)


def typical_leads(pairs: Array) -> Array:
    """Of ordered pairs, in seconds. It is the geometric mean, which one slow visit hardly moves."""
    leads: Array = np.round(np.exp2(pairs["log_leads"] / pairs["count"] / _LOG_UNIT) / 1000, 6)
    return leads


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
    numbers, items = partners.transactions[order], partners.items[order]
    firsts, counts = partners.firsts[order], partners.counts[order]
    # A key is a first item, counted from the block's own, and then a second item.
    item_bits = int(partners.items.max()).bit_length()
    kind = np.uint32 if item_bits <= 24 else np.int64
    first_bits = (32 if kind is np.uint32 else 63) - item_bits
    followers = partners.items.astype(kind)
    written = np.concatenate([[0], np.cumsum(counts)])
    # Blocks end between items, or for a very common item, between its transactions.
    heads, ends = bounds(items)
    common = np.repeat(written[ends] - written[heads] > 16 * _PAIRS_AT_ONCE, ends - heads)
    opens = np.flatnonzero(run_starts(items) | (common & run_starts(numbers)))
    blocks = written[opens] // _PAIRS_AT_ONCE + (items[opens] >> first_bits)
    for begin, end in pairwise(np.append(opens[run_starts(blocks)], len(items))):
        block, base = slice(begin, end), items[begin]
        seconds = np.repeat(firsts[block] - written[block], counts[block])
        seconds += np.arange(written[begin], written[end])
        keys = np.repeat(((items[block] - base) << item_bits).astype(kind), counts[block])
        keys |= followers.take(seconds)
        if partners.starts_ms is None:
            keys.sort()
            result = _unpack(*distinct_counts(keys), 0, item_bits)
        else:
            entries = np.repeat(order[block], counts[block]), seconds
            result = _unpack(
                *_with_leads(keys, *entries, partners.transactions, partners.starts_ms), item_bits
            )
        result["first"] += base
        if partners.starts_ms is not None:
            result = result.compress(result["first"] != result["second"])
        yield result, int(items[end]) if end < len(items) and items[end] == items[end - 1] else -1


def _with_leads(
    keys: Array, firsts: Array, seconds: Array, transactions: Array, starts_ms: Array
) -> tuple[Array, Array, Array]:
    """The distinct keys, with their counts and `log_leads`. Each key is made of two entries."""
    keys, order = stable_sort(keys)
    firsts = firsts.take(order)
    earliest = np.flatnonzero(run_starts(keys) | run_starts(transactions.take(firsts)))
    leads_ms = starts_ms.take(seconds.take(order.take(earliest))) - starts_ms.take(firsts.take(earliest))
    logarithms = (np.log2(leads_ms) * _LOG_UNIT + 0.5).astype(np.int64)
    keys, counts = distinct_counts(keys.take(earliest))
    return keys, counts, np.diff(logarithms.cumsum().take(counts.cumsum() - 1), prepend=0)


def sum_pairs(pairs: Array, min_count: int = 1) -> Array:
    """One record for each pair with at least `min_count` in all, sorted by first and second."""
    if not len(pairs):
        return pairs
    item_bits = int(pairs["second"].max()).bit_length()
    keys, order = stable_sort(pairs["first"].astype(np.int64) << item_bits | pairs["second"])
    firsts = np.flatnonzero(run_starts(keys))
    counts, log_leads = (np.add.reduceat(pairs[name].take(order), firsts) for name in ("count", "log_leads"))
    kept = np.flatnonzero(counts >= min_count)
    return _unpack(keys[firsts[kept]], counts[kept], log_leads[kept], item_bits)


def _unpack(keys: Array, counts: Array, log_leads: Array | int, item_bits: int) -> Array:
    pairs = np.empty(len(keys), PAIR)
    pairs["first"], pairs["second"] = keys >> item_bits, keys & ((1 << item_bits) - 1)
    pairs["count"], pairs["log_leads"] = counts, log_leads
    return pairs
