import random
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from prefetchd.mining import itemsets_search
from prefetchd.mining.baskets import Baskets, find_rows
from prefetchd.mining.itemsets import TooManyItemsets, count_itemsets, frequent_itemsets
from prefetchd.mining.itemsets_rules import rules_from
from tests.support.baskets import baskets_of, lists_of


def random_lists(seed):
    """Clusters that mostly come whole, as a page and its images do, among stray items."""
    rng = random.Random(seed)
    items = rng.sample(range(rng.choice([400, 2**31])), rng.choice([6, 30, 300]))
    clusters = [rng.sample(items, rng.randint(1, 6)) for _ in range(rng.randint(1, 12))]
    keep = rng.choice([0.7, 1])
    return [
        [item for item in rng.choice(clusters) if rng.random() < keep]
        + rng.choices(items, k=rng.randint(0, 3))
        for _ in range(rng.choice([0, 1, 5, 64, 65, 300]))
    ]


def brute_force(lists, min_count=1, max_size=None):
    counts = Counter(
        subset
        for row in lists
        for size in range(1, (max_size or len(row)) + 1)
        for subset in combinations(sorted(set(row)), size)
    )
    return {subset: count for subset, count in counts.items() if count >= min_count}


def as_pairs(levels):
    return [
        (tuple(row), count)
        for level in levels
        for row, count in zip(level.items.tolist(), level.counts.tolist(), strict=True)
    ]


@pytest.fixture(params=["as it chooses", "dense in small steps", "sparse in small steps"])
def any_path(request, monkeypatch):
    if "small" in request.param:
        monkeypatch.setattr(itemsets_search, "_PAIRS_A_STEP", 200)
        monkeypatch.setattr(itemsets_search, "_WORDS_A_STEP", 2000)
        monkeypatch.setattr(itemsets_search, "_WORDS_IN_CACHE", 64)
        monkeypatch.setattr(itemsets_search, "_WORDS_A_PAIR", 10**9 if "dense" in request.param else -(10**9))


def test_itemsets_equal_brute_force_and_the_cap_is_exact(any_path):
    for seed in range(120):
        lists, min_count, max_size = random_lists(seed), 1 + seed % 4, [None, None, 1, 2, 3][seed % 5]
        expected = brute_force(lists, min_count, max_size)
        baskets = baskets_of(lists)
        levels = frequent_itemsets(baskets, min_count, max_size, cap=len(expected))
        assert sorted(as_pairs(levels)) == sorted(expected.items()), seed
        if expected:
            with pytest.raises(TooManyItemsets):
                frequent_itemsets(baskets, min_count, max_size, cap=len(expected) - 1)


def test_a_dense_cluster_meets_the_cap_without_being_listed():
    with pytest.raises(TooManyItemsets, match=r"more than 5,000,000 itemsets .* raise the minimum support"):
        frequent_itemsets(baskets_of([range(50_000)] * 3), 2)


def test_rows_can_be_put_in_order():
    for level in frequent_itemsets(baskets_of(random_lists(5) + random_lists(9)), 1):
        assert as_pairs([level.in_order()]) == sorted(as_pairs([level]))


def test_given_candidates_are_counted_frequent_or_not():
    lists = [row for seed in range(40) for row in random_lists(seed)]
    assert len(lists) > 2048
    for size in (1, 2, 4):
        expected = {row: n for row, n in brute_force(lists, 1, size).items() if len(row) == size}
        expected[tuple(range(1000, 1000 + size))] = 0
        counts = count_itemsets(baskets_of(lists), np.array(list(expected)))
        assert counts.tolist() == list(expected.values())


def test_rules_equal_brute_force():
    for seed in range(30):
        lists = random_lists(seed)
        counts = brute_force(lists, 2)
        expected = {
            (head, tail, count, counts[head])
            for row, count in counts.items()
            for tail in row
            if (head := tuple(item for item in row if item != tail)) and 5 * count >= 3 * counts[head]
        }
        found = [
            (tuple(head), *rest)
            for rules in rules_from(frequent_itemsets(baskets_of(lists), 2), 0.6)
            for head, *rest in zip(*(column.tolist() for column in rules), strict=True)
        ]
        assert sorted(found) == sorted(expected)


def test_rows_too_wide_for_one_number_are_still_told_apart():
    table = np.array([[2**31 - 1] * 5 + [last] for last in (3, 1, 2)])
    assert find_rows(table, np.array([table[2], [0] * 6, table[0]])).tolist() == [2, -1, 0]


def test_baskets_drop_repeats_and_keep_empty_ones_only_when_numbered():
    assert lists_of(Baskets.from_pairs([7, 2, 7, 7], [5, 1, 5, 3])) == [[1], [3, 5]]
    assert lists_of(Baskets.from_pairs([2, 0], [5, 1], total=4)) == [[1], [], [5], []]
