"""What earlier outcomes forbid for a while: fresh URLs, useless URLs and hosts in trouble."""

import math
from collections import OrderedDict
from typing import NamedTuple, TypeVar

from prefetchd.model import Outcome, Result, Variant, host_of
from prefetchd.predict.counters import Skip

K = TypeVar("K")
V = TypeVar("V")

MOST_URLS = 50_000
MOST_HOSTS = 10_000
MOST_VARIANTS = 8

# Squid may evict an object before it expires, and asking again costs no more than a local hit.
LONGEST_FRESH = 600.0
FRESH_IF_UNTOLD = 5.0
FRESH_IN_DRY_RUN = 60.0
LEFT_ALONE_FOR = {
    Result.UNCACHEABLE: 6 * 3600.0,
    Result.TOO_BIG: 24 * 3600.0,
    Result.SETS_COOKIE: 24 * 3600.0,
    Result.DENIED: 300.0,
}
FIRST_BACKOFF = {Result.THROTTLED: 30.0, Result.FAILED: 5.0}
LONGEST_BACKOFF = 900.0
LONGEST_RETRY_AFTER = 24 * 3600.0


class _Backoff(NamedTuple):
    since: float
    until: float
    strikes: int


def remember(table: OrderedDict[K, V], key: K, value: V, limit: int) -> None:
    """Set a key, and forget the one set longest ago if the table is full."""
    table[key] = value
    table.move_to_end(key)
    if len(table) > limit:
        table.popitem(last=False)


class Holds:
    def __init__(self) -> None:
        # Keyed by hash, so that long URLs take no more room than short ones.
        self._fresh: OrderedDict[int, dict[Variant, float]] = OrderedDict()
        self._left_alone: OrderedDict[int, float] = OrderedDict()
        self._backoffs: OrderedDict[str, _Backoff] = OrderedDict()

    def reason(self, url: str, variant: Variant, now: float) -> Skip | None:
        key = hash(url)
        if self._left_alone and now < self._left_alone.get(key, now):
            return Skip.LEFT_ALONE
        if (variants := self._fresh.get(key)) and now < variants.get(variant, now):
            return Skip.FRESH
        return Skip.BACKED_OFF if self._backoffs and now < self.backed_off_until(host_of(url)) else None

    def backed_off_until(self, host: str) -> float:
        backoff = self._backoffs.get(host)
        return backoff.until if backoff else -math.inf

    def missed(self, url: str, variant: Variant) -> None:
        """A client went to the origin, so what we knew of the cached copy is void."""
        if variants := self._fresh.get(hash(url)):
            variants.pop(variant, None)

    def learn(self, outcome: Outcome) -> None:
        url, result = outcome.prefetch.url, outcome.result
        if result in (Result.FETCHED, Result.ALREADY_CACHED):
            self._hold_fresh(outcome, FRESH_IF_UNTOLD if outcome.fresh_for is None else outcome.fresh_for)
            if result is Result.FETCHED and self._backoffs:
                self._recover(outcome)
        elif result is Result.DRY_RUN:
            self._hold_fresh(outcome, FRESH_IN_DRY_RUN)
        elif result in LEFT_ALONE_FOR:
            remember(self._left_alone, hash(url), outcome.ended + LEFT_ALONE_FOR[result], MOST_URLS)
        elif result in FIRST_BACKOFF:
            self._back_off(outcome)
        elif result is Result.PROXY_DOWN:
            # A restart empties Squid's memory cache.
            self._fresh.clear()

    def _hold_fresh(self, outcome: Outcome, seconds: float) -> None:
        key = hash(outcome.prefetch.url)
        variants = self._fresh.get(key, {})
        if len(variants) >= MOST_VARIANTS:
            variants = {}
        variants[outcome.prefetch.variant] = outcome.ended + min(seconds, LONGEST_FRESH)
        remember(self._fresh, key, variants, MOST_URLS)

    def _back_off(self, outcome: Outcome) -> None:
        host = host_of(outcome.prefetch.url)
        last = self._backoffs.get(host)
        if last is None or outcome.ended > last.until + LONGEST_BACKOFF:
            last = _Backoff(outcome.sent, outcome.sent, 0)
        # Requests that were already on their way belong to the same failure.
        strikes = min(last.strikes + (outcome.sent >= last.since), 16)
        if outcome.retry_after is None:
            pause = min(FIRST_BACKOFF[outcome.result] * 2 ** (strikes - 1), LONGEST_BACKOFF)
        else:
            pause = min(max(outcome.retry_after, 1.0), LONGEST_RETRY_AFTER)
        backoff = _Backoff(outcome.ended, max(last.until, outcome.ended + pause), strikes)
        remember(self._backoffs, host, backoff, MOST_HOSTS)

    def _recover(self, outcome: Outcome) -> None:
        host = host_of(outcome.prefetch.url)
        if (backoff := self._backoffs.get(host)) and outcome.sent >= backoff.until:
            del self._backoffs[host]
