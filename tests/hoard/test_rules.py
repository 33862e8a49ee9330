import random

import numpy as np
import pytest

from prefetchd.hoard.rules import RuleIndex, Thresholds, mine_within_cap
from tests.support.baskets import baskets_of


def test_the_index_finds_the_best_rule_for_each_tail_as_a_scan_does():
    rng = random.Random(1)
    baskets = baskets_of(rng.sample(range(14), rng.randint(1, 7)) for _ in range(80))
    rules, _ = mine_within_cap(baskets, Thresholds(2, 0.4, 3))
    index = RuleIndex(rules, baskets.total)
    listed = [row for part in rules for row in zip(*(column.tolist() for column in part), strict=True)]
    head_sizes = set()
    for _ in range(50):
        session = rng.sample(range(16), rng.randint(0, 6))
        best = {}
        for head, tail, count, head_count in listed:
            if set(head) <= set(session):
                best[tail] = max(best.get(tail, 0), count / head_count * count / 80)
        matches = list(index.match(np.array(session)))
        assert {match.tail: match.priority for match in matches} == pytest.approx(best)
        assert [m.priority for m in matches] == sorted((m.priority for m in matches), reverse=True)
        head_sizes.update(len(match.head) for match in matches)
    assert head_sizes == {1, 2, 3}


def test_over_the_cap_heads_shrink_first_and_then_support_rises():
    baskets = baskets_of([range(30)] * 2 + [[40, 41]] * 9)
    assert mine_within_cap(baskets, Thresholds(2, 0.5, 3), cap=1000)[1] == Thresholds(2, 0.5, 1)
    (rules,), used = mine_within_cap(baskets, Thresholds(2, 0.5, 3), cap=100)
    assert (used, sorted(rules.tails)) == (Thresholds(4, 0.5, 1), [40, 41])
