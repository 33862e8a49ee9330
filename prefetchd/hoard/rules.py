"""Rules with several URLs in the head, and an index that finds those a transaction matches."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from prefetchd.config import Settings
from prefetchd.mining.arrays import places_in
from prefetchd.mining.baskets import Baskets, Integers, ranges
from prefetchd.mining.itemsets import TooManyItemsets, frequent_itemsets
from prefetchd.mining.itemsets_rules import Rules, rules_from

# Each itemset gives a rule for each of its URLs, so this keeps the rules within about a gigabyte.
MOST_ITEMSETS = 2_000_000


class Match(NamedTuple):
    head: tuple[int, ...]
    tail: int
    confidence: float
    support: float  # a share of all transactions

    @property
    def priority(self) -> float:
        return self.confidence * self.support


class Thresholds(NamedTuple):
    min_support: int
    min_confidence: float
    max_head: int

    @classmethod
    def of(cls, settings: Settings) -> Self:
        own, common = settings.hoard, settings.mining
        confidence = common.min_confidence if own.min_confidence is None else own.min_confidence
        return cls(own.min_support or common.min_support, confidence, own.max_head)


def mine_within_cap(
    baskets: Baskets, asked: Thresholds, cap: int = MOST_ITEMSETS
) -> tuple[list[Rules], Thresholds]:
    """The rules, and the thresholds that gave them: stricter than `asked`, if that was over the cap.

    A hoard from fewer rules is better than none when the link is about to go.
    """
    while True:
        try:
            levels = frequent_itemsets(baskets, asked.min_support, asked.max_head + 1, cap)
            return rules_from(levels, asked.min_confidence), asked
        except TooManyItemsets:
            if asked.max_head > 1:
                asked = asked._replace(max_head=asked.max_head - 1)
            else:
                asked = asked._replace(min_support=asked.min_support * 2)


class RuleIndex:
    """Files each rule under one URL of its head, so a match reads only the rules of the URLs at hand."""

    def __init__(self, rules: Sequence[Rules], transactions: int) -> None:
        none = np.zeros(0, np.int32)
        rules = rules or [Rules(none[:, None], none, none, none)]
        width = rules[-1].heads.shape[1]
        # Repeating a URL fills a short head and leaves its meaning alone.
        heads = np.concatenate([r.heads[:, np.arange(width) % r.heads.shape[1]] for r in rules])
        confidence = np.concatenate([r.confidence for r in rules])
        support = np.concatenate([r.counts for r in rules]) / max(transactions, 1)
        best_first = (-confidence * support).argsort(kind="stable")
        self._heads, self._tails = heads[best_first], np.concatenate([r.tails for r in rules])[best_first]
        self._confidence, self._support = confidence[best_first], support[best_first]
        self._filed = self._heads[:, 0].argsort()
        self._keys = self._heads[self._filed, 0]

    def __len__(self) -> int:
        return len(self._tails)

    def match(self, transaction: Integers) -> Iterator[Match]:
        """The best rule for each URL that follows from `transaction`, best first."""
        held = np.unique(transaction).astype(self._keys.dtype)
        starts = self._keys.searchsorted(held)
        rows = self._filed[ranges(starts, self._keys.searchsorted(held, "right") - starts)]
        for column in self._heads.T[1:]:
            rows = rows[places_in(held, column[rows]) >= 0]
        rows.sort()
        rows = np.sort(rows[np.unique(self._tails[rows], return_index=True)[1]])
        heads = (tuple(dict.fromkeys(head)) for head in self._heads[rows].tolist())
        columns = (column[rows].tolist() for column in (self._tails, self._confidence, self._support))
        return map(Match, heads, *columns)
