"""Rules with any number of items in the head and one in the tail.

A rule with a longer tail says no more: each item of it follows from the same head at least as surely.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prefetchd.mining.baskets import Integers, find_rows
from prefetchd.mining.itemsets import Itemsets


class Rules(NamedTuple):
    """Rules whose heads have one size. `counts` is of the baskets that hold both head and tail."""

    heads: Integers
    tails: Integers
    counts: Integers
    head_counts: Integers

    @property
    def confidence(self) -> NDArray[np.float64]:
        return np.true_divide(self.counts, self.head_counts)


def rules_from(levels: Sequence[Itemsets], min_confidence: float) -> list[Rules]:
    """The rules of at least `min_confidence`: those with heads of size 1, of size 2, and so on.

    `levels` holds itemsets by size from 1, in any order, and with each itemset all its subsets.
    """
    result = []
    for smaller, larger in pairwise(levels):
        size = larger.items.shape[1]
        others = np.array([[column for column in range(size) if column != tail] for tail in range(size)])
        heads = larger.items[:, others].reshape(-1, size - 1)
        found = find_rows(smaller.items, heads)
        if (found < 0).any():
            raise ValueError("an itemset came without one of its subsets")
        rules = Rules(heads, larger.items.ravel(), larger.counts.repeat(size), smaller.counts[found])
        confident = rules.confidence >= min_confidence
        result.append(Rules(*(column[confident] for column in rules)))
    return result
