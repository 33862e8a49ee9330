"""Frequent itemsets of any size.

The search (`itemsets_search`) leaves out an item that is in every basket of an itemset, since adding it
changes no count. Such implied items are multiplied back in here. So a page with thirty images costs thirty
steps and not 2**30, and the size of the answer is known before any memory goes to it.
"""

from typing import NamedTuple

import numpy as np

from prefetchd.mining.baskets import Baskets, Integers, bit_rows, count_bits, ranges, row_keys
from prefetchd.mining.itemsets_search import Found, Search, TooManyItemsets

__all__ = ["DEFAULT_CAP", "Itemsets", "TooManyItemsets", "count_itemsets", "frequent_itemsets"]

DEFAULT_CAP = 5_000_000
_COUNTED_AT_ONCE = 2048  # baskets: few enough that most candidates of sparse data are ruled out unseen


class Itemsets(NamedTuple):
    """Itemsets of one size: a row of ascending items for each, and the number of baskets that hold it."""

    items: Integers
    counts: Integers

    def in_order(self) -> "Itemsets":
        order = row_keys(self.items).argsort()
        return Itemsets(self.items[order], self.counts[order])


def frequent_itemsets(
    baskets: Baskets, min_count: int, max_size: int | None = None, cap: int = DEFAULT_CAP
) -> list[Itemsets]:
    """The itemsets in at least `min_count` baskets: those of size 1, of size 2, and so on while any exist.

    Raises TooManyItemsets if there are more than `cap`.
    """
    if min_count < 1 or (max_size is not None and max_size < 1):
        raise ValueError("min_count and max_size must be at least 1")
    labels, counts, ranks = _rank_items(baskets.items, min_count)
    if not len(labels):
        return []
    search = Search(min_count, min(max_size or len(labels), len(labels)), cap)
    frequent = ranks >= 0
    search.run(baskets.owners()[frequent], ranks[frequent], counts, baskets.total)
    return _multiply_out(search.found, labels, search.max_size)


def _rank_items(items: Integers, min_count: int) -> tuple[Integers, Integers, Integers]:
    """The frequent items from rarest to commonest, their counts, and the rank of each entry or -1."""
    labels = None
    if items.max(initial=0) > 8 * len(items):
        labels, items = np.unique(items, return_inverse=True)
    counts = np.bincount(items)
    kept = (counts >= min_count).nonzero()[0]
    kept = kept[counts[kept].argsort(kind="stable")]
    rank = np.full(len(counts), -1)
    rank[kept] = np.arange(len(kept))
    return (kept if labels is None else labels[kept]).astype(np.int32), counts[kept], rank.take(items)


def _multiply_out(found: dict[int, list[Found]], labels: Integers, max_size: int) -> list[Itemsets]:
    """Each row keeps a range of the implied items that it may still take; taking one leaves those after."""
    implied = labels[np.concatenate([part.implied for parts in found.values() for part in parts])]
    starts_of: dict[int, list[Integers]] = {}
    used = 0
    for size, parts in found.items():
        starts_of[size] = []
        for part in parts:
            starts_of[size].append(used + part.lengths.cumsum() - part.lengths)
            used += len(part.implied)

    levels = []
    rows: Integers = np.empty((0, 0), np.int32)
    counts = starts = lengths = np.empty(0, np.int64)
    for size in range(1, max_size + 1):
        parts = found.get(size, [])
        taken = ranges(starts, lengths)
        if not parts and not len(taken):
            break
        grown = np.empty((len(taken), size), np.int32)
        grown[:, :-1] = rows.repeat(lengths, axis=0)
        grown[:, -1] = implied[taken]
        rows = np.concatenate([grown, *(labels[part.items] for part in parts)])
        rows.sort(axis=1)
        counts = np.concatenate([counts.repeat(lengths), *(part.counts for part in parts)])
        left = (starts + lengths - 1).repeat(lengths) - taken
        lengths = np.concatenate([left, *(part.lengths for part in parts)])
        starts = np.concatenate([taken + 1, *starts_of.get(size, [])])
        levels.append(Itemsets(rows, counts))
    return levels


def count_itemsets(baskets: Baskets, candidates: Integers) -> Integers:
    """How many baskets hold each row of `candidates`, frequent or not."""
    counts = np.zeros(len(candidates), np.int64)
    if not len(candidates):
        return counts
    labels, codes = np.unique(candidates, return_inverse=True)
    columns = codes.reshape(candidates.shape).T
    code = np.minimum(labels.searchsorted(baskets.items), len(labels) - 1)
    wanted = labels[code] == baskets.items
    owners, code = baskets.owners()[wanted], code[wanted]
    for first in range(0, baskets.total, _COUNTED_AT_ONCE):
        width = min(_COUNTED_AT_ONCE, baskets.total - first)
        low, high = owners.searchsorted([first, first + width])
        present = np.zeros(len(labels), bool)
        present[code[low:high]] = True
        row_of = present.cumsum() - 1
        bits = bit_rows(row_of[code[low:high]], owners[low:high] - first, int(row_of[-1]) + 1, width)
        possible = present[columns[0]].nonzero()[0]
        for column in columns[1:]:
            possible = possible[present[column[possible]]]
        for start in range(0, len(possible), 2048):
            some = possible[start : start + 2048]
            shared = bits.take(row_of[columns[0][some]], axis=0)
            for column in columns[1:]:
                shared &= bits.take(row_of[column[some]], axis=0)
            counts[some] += count_bits(shared)
    return counts
