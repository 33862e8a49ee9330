"""Baskets as plain lists."""

from itertools import chain, pairwise

import numpy as np

from prefetchd.mining.baskets import Baskets


def baskets_of(lists):
    rows = list(lists)
    owners = np.arange(len(rows)).repeat(np.fromiter(map(len, rows), np.int64, len(rows)))
    return Baskets.from_pairs(owners, np.fromiter(chain.from_iterable(rows), np.int64), len(rows))


def lists_of(baskets):
    items = baskets.items.tolist()
    return [items[first:end] for first, end in pairwise(baskets.offsets.tolist())]
