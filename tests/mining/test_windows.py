import numpy as np
import pytest

from prefetchd.mining.itemsets import frequent_itemsets
from prefetchd.mining.itemsets_rules import rules_from
from prefetchd.mining.windows import cut
from tests.support.baskets import baskets_of
from tests.support.figure_one import GAP, REQUESTS, SESSIONS


def transactions(requests, window, size, clients=None):
    times, items = np.array(requests, np.int64).reshape(-1, 2).T
    numbers, places = cut(np.array(clients or [0] * len(requests), np.int64), times, window, GAP, size)
    return [items[places[numbers == number]].tolist() for number in np.unique(numbers)]


def digits(text):
    return [[int(digit) for digit in word] for word in text.split()]


def test_figure_1_gives_16_sliding_8_gap_and_6_fixed_transactions():
    sliding = digits("121 213 132 321 213 135 356 562 627 272 725 253 538 383 837 379")
    assert transactions(REQUESTS, "sliding", 3) == sliding
    assert transactions(REQUESTS, "gap", 100) == digits("12 132 13 56 27 25 38 379")
    assert transactions(REQUESTS, "fixed", 3) == digits("121 321 356 272 538 379")


def test_figure_1_gives_its_two_rules_two_thirds_and_not_80_percent():
    levels = frequent_itemsets(baskets_of(SESSIONS), 2)
    (rules,) = rules_from(levels, 0.6)
    found = zip(rules.heads.tolist(), rules.tails.tolist(), rules.confidence.tolist(), strict=True)
    assert sorted(found) == [([1], 2, 2 / 3), ([1], 3, 2 / 3)]
    assert not len(rules_from(levels, 0.8)[0].tails)


@pytest.mark.parametrize(
    ("window", "expected"), [("gap", "135 24"), ("fixed", "135 6 24"), ("sliding", "135 356 24")]
)
def test_clients_are_never_mixed_and_a_short_one_still_counts(window, expected):
    requests = [(time, time) for time in (6, 1, 2, 3, 4, 5)]
    assert transactions(requests, window, 3, clients=[0, 0, 1, 0, 1, 0]) == digits(expected)
    assert transactions([], window, 3) == []
