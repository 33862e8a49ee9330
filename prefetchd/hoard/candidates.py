"""The candidate set: all that might be hoarded, whatever the size of the cache."""

from collections import Counter
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.hoard.history import History, current_transactions, transactions_of
from prefetchd.hoard.rules import MOST_ITEMSETS, Match, RuleIndex, Thresholds, mine_within_cap
from prefetchd.mining.arrays import distinct
from prefetchd.mining.baskets import Baskets
from prefetchd.mining.transactions import bounds

MOST_OF_A_KIND = 50_000
POPULAR_FROM = 2  # transactions: budget that is spare anyway needs no stronger evidence

_BY_HAND = -1  # stands for a client


class Reason(StrEnum):
    GIVEN = "given"
    FAILED = "failed"
    RULE = "rule"
    POPULAR = "popular"


class HoardCandidate(NamedTuple):
    """Priorities compare within one reason. `head`, `confidence` and `support` are the best rule's."""

    url: str
    reason: Reason
    priority: float
    size: int | None = None
    origin_ms: int | None = None
    head: tuple[str, ...] = ()
    confidence: float | None = None
    support: float | None = None


class Collector:
    def __init__(self, history: History, settings: Settings) -> None:
        self.warnings: set[str] = set()
        self._history, self._settings = history, settings
        self._thresholds = Thresholds.of(settings)

    def collect(self, rows: Array, urls: Sequence[str] = ()) -> list[HoardCandidate]:
        """For the clients whose requests are `rows`, and for someone who has just asked for `urls`."""
        history = self._history
        current = current_transactions(rows, self._settings)
        if known := [number for url in urls if (number := history.item_number(url)) is not None]:
            current[_BY_HAND] = np.array(known)
        shared = transactions_of(history.rows, self._settings)
        per_client = self._settings.hoard.per_client
        return [
            *(self._candidate(url, Reason.GIVEN, 1.0) for url in dict.fromkeys(urls)),
            *self._failed(rows),
            *self._by_rules(
                self._own_matches(current, shared) if per_client else self._matches(current, shared)
            ),
            *self._popular(shared),
        ]

    def _failed(self, rows: Array) -> Iterator[HoardCandidate]:
        options = self._settings.hoard
        if not len(rows):
            return
        since = self._history.rows["start_ms"][-1] - options.failed_within * 1000
        failed = rows[rows["failed"] & (rows["start_ms"] >= since)]
        clients = self._history.clients_of(failed).tolist()
        newest_first = dict.fromkeys(failed["url"][::-1].tolist())
        for url in sorted(newest_first, key=clients.__getitem__, reverse=True)[:MOST_OF_A_KIND]:
            if clients[url] >= options.failed_min_clients:
                yield self._candidate(self._history.urls[url], Reason.FAILED, clients[url])

    def _matches(self, current: dict[int, Array], baskets: Baskets) -> Iterator[Match]:
        if not current:
            return
        # A transaction that shares no URL with a current one adds to no count of a rule that can match.
        related = np.isin(baskets.items, np.concatenate(list(current.values())))
        rules, used = mine_within_cap(baskets.take(distinct(baskets.owners()[related])), self._thresholds)
        if used != self._thresholds:
            self.warnings.add(
                f"The history holds more than {MOST_ITEMSETS:,} frequent itemsets, so it was mined with "
                f"hoard.max_head = {used.max_head} and hoard.min_support = {used.min_support}."
            )
        index = RuleIndex(rules, baskets.total)
        for transaction in current.values():
            yield from index.match(transaction)

    def _own_matches(self, current: dict[int, Array], shared: Baskets) -> Iterator[Match]:
        if _BY_HAND in current:
            yield from self._matches({_BY_HAND: current[_BY_HAND]}, shared)
        rows = self._history.rows[np.isin(self._history.rows["client"], list(current))]
        rows = rows[rows["client"].argsort(kind="stable")]
        for first, end in zip(*bounds(rows["client"]), strict=True):
            client = int(rows["client"][first])
            yield from self._matches(
                {client: current[client]}, transactions_of(rows[first:end], self._settings)
            )

    def _by_rules(self, matches: Iterator[Match]) -> Iterator[HoardCandidate]:
        """What several clients are about to need is worth the sum of their priorities."""
        priorities: dict[int, float] = {}
        best: dict[int, Match] = {}
        for match in matches:
            priorities[match.tail] = priorities.get(match.tail, 0.0) + match.priority
            if match.priority > best.setdefault(match.tail, match).priority:
                best[match.tail] = match
        urls = self._history.urls
        for tail, _ in Counter(priorities).most_common(MOST_OF_A_KIND):
            rule = best[tail]
            yield self._candidate(urls[tail], Reason.RULE, priorities[tail])._replace(
                head=tuple(urls[url] for url in rule.head), confidence=rule.confidence, support=rule.support
            )

    def _popular(self, baskets: Baskets) -> Iterator[HoardCandidate]:
        history = self._history
        counts = np.bincount(baskets.items, minlength=len(history.urls))
        if history.items:
            # Several versions can be in use at once, so the others keep the popularity that is their own.
            by_url = transactions_of(history.rows, self._settings, "url")
            counts = np.maximum(counts, np.bincount(by_url.items, minlength=len(counts)))
        frequent = (counts >= POPULAR_FROM).nonzero()[0]
        for url in frequent[(-counts[frequent]).argsort(kind="stable")][:MOST_OF_A_KIND].tolist():
            share = int(counts[url]) / baskets.total
            yield self._candidate(history.urls[url], Reason.POPULAR, share)._replace(support=share)

    def _candidate(self, url: str, reason: Reason, priority: float) -> HoardCandidate:
        facts = self._history.facts(url)
        return HoardCandidate(url, reason, priority, facts.size, facts.origin_ms)
