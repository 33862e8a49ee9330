"""The search for frequent itemsets: Eclat, depth first, thousands of itemsets a step.

Items are ranked from the rarest. An itemset grows by the last item of a later sibling, and its count is the
AND of the two rows of bits. Dense data has a bit for every basket. In sparse data most of those would be
zero, so pairs are counted from the baskets, and a row has a bit only for each basket of its rarest item.
"""

import math
from typing import NamedTuple

import numpy as np

from prefetchd.mining.arrays import distinct_counts
from prefetchd.mining.baskets import Bits, Integers, batches, bit_rows, count_bits, ranges
from prefetchd.model import PrefetchdError, counted

_PAIRS_A_STEP = 1 << 17
_WORDS_A_STEP = 1 << 21  # bounds the memory of one depth of the search
_WORDS_IN_CACHE = 1 << 15
_WORDS_A_PAIR = 6  # listing a pair of a basket takes about as long as intersecting this many words
_NOTHING = np.empty(0, np.int64)


class TooManyItemsets(PrefetchdError):
    def __init__(self, cap: int, min_count: int) -> None:
        super().__init__(
            f"more than {counted(cap, 'itemset is', 'itemsets are')} in {min_count:,} or more transactions; "
            "raise the minimum support or lower the largest size"
        )


class Found(NamedTuple):
    """Itemsets of one size. Row `r` has the next `lengths[r]` of `implied`, which all its baskets hold."""

    items: Integers
    counts: Integers
    lengths: Integers
    implied: Integers


class _Nodes(NamedTuple):
    """Itemsets yet to be extended, siblings side by side. Each inherits a range of `implied`."""

    items: Integers
    counts: Integers
    starts: Integers
    lengths: Integers
    implied: Integers

    def between(self, low: int, high: int) -> "_Nodes":
        part = slice(low, high)
        return _Nodes(
            self.items[part], self.counts[part], self.starts[part], self.lengths[part], self.implied
        )


class Search:
    def __init__(self, min_count: int, max_size: int, cap: int) -> None:
        self.min_count, self.max_size, self.cap = min_count, max_size, cap
        self.found: dict[int, list[Found]] = {}
        self._total = 0

    def run(self, owners: Integers, ranks: Integers, counts: Integers, baskets: int) -> None:
        """Fill `found`, given the basket (ascending) and rank of each entry, and the count of each rank."""
        items = len(counts)
        zeros = np.zeros(items, np.int64)
        singles = _Nodes(np.arange(items)[:, None], counts, zeros, zeros, _NOTHING)
        if self.max_size == 1:
            self._keep_leaves(singles.items, counts)
            return
        sizes = np.bincount(owners)
        if items * items * ((baskets + 63) >> 6) <= _WORDS_A_PAIR * int(sizes @ sizes) + _WORDS_IN_CACHE:
            self._intersect(singles, bit_rows(ranks, owners, items, baskets), np.arange(items - 1, -1, -1))
        else:
            self._list_pairs(singles, owners, ranks, sizes)

    def _list_pairs(self, singles: _Nodes, owners: Integers, ranks: Integers, sizes: Integers) -> None:
        counts = singles.counts
        # numpy's stable sort is quick on what is nearly in order, and a radix sort on 16 bits.
        ranks = np.sort(owners << 32 | ranks, kind="stable") & 0xFFFFFFFF
        entries = ranks.astype(np.min_scalar_type(len(counts))).argsort(kind="stable")
        later = sizes.cumsum()[owners[entries]] - entries - 1
        bounds = np.append(0, counts.cumsum())
        # Charging for entries too keeps rare and common items, whose rows differ in width, in separate steps.
        for low, high in batches(np.add.reduceat(later, bounds[:-1]) + counts, _PAIRS_A_STEP):
            part = slice(bounds[low], bounds[high])
            fan, own = later[part], counts[low:high]
            keys = (np.arange(high - low) * len(counts)).repeat(own).repeat(fan)
            keys += ranks.take(ranges(entries[part] + 1, fan))
            space = (high - low) * len(counts)
            pairs, pair_counts = _frequent_keys(keys, space, self.min_count)
            first, second = np.divmod(pairs, len(counts))
            children, grows = self._extend(singles.between(low, high), first, second, pair_counts)
            if children is not None:
                hits, row = _locate(keys, pairs[grows], space)
                column = ranges(np.zeros_like(own), own).repeat(fan)[hits]
                bits = bit_rows(row, column, len(grows), int(own[first[grows[-1]]]))
                self._intersect(children, bits, _later_siblings(first[grows]))

    def _intersect(self, nodes: _Nodes, bits: Bits, siblings: Integers) -> None:
        words = bits.shape[1]
        step = max(1, _WORDS_IN_CACHE // words)
        for low, high in batches(siblings, _WORDS_A_STEP // (words + 8)):
            numbers = np.arange(low, high)
            left, right = numbers.repeat(siblings[low:high]), ranges(numbers + 1, siblings[low:high])
            counts = np.empty(len(left), np.int32)
            for at in range(0, len(left), step):
                counts[at : at + step] = count_bits(_both(bits, left[at : at + step], right[at : at + step]))
            frequent = (counts >= self.min_count).nonzero()[0]
            left, right = left[frequent], right[frequent]
            children, grows = self._extend(
                nodes.between(low, high), left - low, nodes.items[right, -1], counts[frequent]
            )
            if children is not None:
                left, right = left[grows], right[grows]
                self._intersect(children, _both(bits, left, right), _later_siblings(left))

    def _extend(
        self, nodes: _Nodes, parent: Integers, item: Integers, counts: Integers
    ) -> tuple[_Nodes | None, Integers]:
        """Keep `nodes`, given their frequent extensions. Returns those to search on, and which they are."""
        size = nodes.items.shape[1]
        same = counts == nodes.counts[parent]
        gained = np.bincount(parent[same], minlength=len(nodes.counts))
        lengths = nodes.lengths + gained
        tally = enumerate(np.bincount(lengths).tolist())
        self._charge(sum(n * _subsets(length, self.max_size - size, self.cap) for length, n in tally if n))
        ends = lengths.cumsum()
        starts = ends - lengths
        implied = np.empty(ends[-1], np.int64)
        if len(implied):
            implied[ranges(starts, nodes.lengths)] = nodes.implied[ranges(nodes.starts, nodes.lengths)]
            implied[ranges(ends - gained, gained)] = item[same]
        self.found.setdefault(size, []).append(Found(nodes.items, nodes.counts, lengths, implied))

        grows = (~same).nonzero()[0]
        if not len(grows):
            return None, grows
        parent = parent[grows]
        items = np.empty((len(grows), size + 1), np.int32)
        items[:, :-1] = nodes.items.take(parent, axis=0)
        items[:, -1] = item[grows]
        if size + 1 == self.max_size:
            self._keep_leaves(items, counts[grows])
            return None, grows
        return _Nodes(items, counts[grows], starts[parent], lengths[parent], implied), grows

    def _keep_leaves(self, items: Integers, counts: Integers) -> None:
        self._charge(len(counts))
        leaves = Found(items, counts, np.zeros(len(counts), np.int64), _NOTHING)
        self.found.setdefault(self.max_size, []).append(leaves)

    def _charge(self, itemsets: int) -> None:
        self._total += itemsets
        if self._total > self.cap:
            raise TooManyItemsets(self.cap, self.min_count)


def _subsets(items: int, largest: int, cap: int) -> int:
    """How many subsets have at most `largest` of `items`; past `cap`, any greater number."""
    total = 0
    for size in range(min(items, largest) + 1):
        total += math.comb(items, size)
        if total > cap:
            break
    return total


def _both(bits: Bits, left: Integers, right: Integers) -> Bits:
    result = bits.take(left, axis=0)
    result &= bits.take(right, axis=0)
    return result


def _later_siblings(parent: Integers) -> Integers:
    ends: Integers = np.bincount(parent).cumsum()[parent]
    return ends - np.arange(1, len(parent) + 1)


def _frequent_keys(keys: Integers, space: int, min_count: int) -> tuple[Integers, Integers]:
    if space <= 4 * len(keys):
        counts = np.bincount(keys)
        frequent = (counts >= min_count).nonzero()[0]
        return frequent, counts[frequent]
    keys, counts = distinct_counts(np.sort(keys))
    return keys[counts >= min_count], counts[counts >= min_count]


def _locate(keys: Integers, wanted: Integers, space: int) -> tuple[Integers, Integers]:
    """Which of `keys` are in the sorted `wanted`, and where."""
    if space <= 16 * len(keys):
        table = np.full(space, -1, np.int32)
        table[wanted] = np.arange(len(wanted))
        place = table.take(keys)
        hits = (place >= 0).nonzero()[0]
    else:
        place = np.minimum(wanted.searchsorted(keys), len(wanted) - 1)
        hits = (wanted[place] == keys).nonzero()[0]
    return hits, place[hits]
