from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from prefetchd.mining import pairs
from prefetchd.mining.arrays import stable_sort


@pytest.mark.parametrize("spread", [1, 1 << 22], ids=["small items", "large items"])
@pytest.mark.parametrize("ordered", [True, False])
def test_counts_do_not_depend_on_how_the_work_is_cut_into_blocks(monkeypatch, ordered, spread):
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", 4)
    chance = np.random.default_rng(1)
    baskets = (chance.zipf(1.5, (80, 7)) % 30 * spread).tolist()
    numbers, items = np.repeat(np.arange(80), 7), np.ravel(baskets)
    if ordered:
        partners = pairs.later_partners(numbers, items, np.arange(len(items)), None)
    else:
        partners = pairs.any_partners(numbers, items)
    held = (set(combinations(basket if ordered else sorted(basket), 2)) for basket in baskets)
    expected = Counter(pair for some in held for pair in some if pair[0] != pair[1])
    counted = np.concatenate(list(pairs.count_pairs(partners, 3)))[["first", "second", "count"]].tolist()
    assert counted == sorted((*pair, count) for pair, count in expected.items() if count >= 3)


@pytest.mark.parametrize("spread", [1, 1 << 58], ids=["with room for an index", "without"])
def test_equal_keys_keep_their_order(spread):
    keys = np.arange(100) * 7 % 10 * spread
    ordered, order = stable_sort(keys)
    assert list(zip(ordered, order, strict=True)) == sorted(zip(keys, range(100), strict=True))
