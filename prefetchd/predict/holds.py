"""What earlier outcomes forbid for a while: fresh URLs, useless URLs and variants, and hosts in trouble."""

from collections import OrderedDict
from typing import NamedTuple

from prefetchd.model import Outcome, Request, Result, Served, Variant
from prefetchd.predict.backoff import FIRST_PAUSE, Backoff
from prefetchd.predict.bounded import remember
from prefetchd.predict.counters import Skip
from prefetchd.predict.variants import VariantGuesses, guessed_headers

MOST_URLS = 50_000
MOST_VARIANTS = 8

# Squid may evict an object before it expires, and asking again costs no more than a local hit.
LONGEST_FRESH = 600.0
FRESH_IF_UNTOLD = 5.0
FRESH_IN_DRY_RUN = 60.0
FIRST_WAIT_AFTER_EVICTION = 15.0  # four times as long each time in a row, as it may be uncacheable after all
LEFT_ALONE_FOR = {
    Result.UNCACHEABLE: 6 * 3600.0,
    Result.TOO_BIG: 24 * 3600.0,
    Result.NOT_KEPT: 6 * 3600.0,
    Result.SETS_COOKIE: 24 * 3600.0,
    Result.DENIED: 300.0,
}


class _FreshCopy(NamedTuple):
    since: float
    until: float
    guessed: frozenset[str]  # the headers that it is filed under, and that may not be the clients'


class Holds:
    def __init__(self) -> None:
        self.backoff, self.guesses = Backoff(), VariantGuesses()
        # Keyed by hash, so that long URLs take no more room than short ones.
        self._fresh: OrderedDict[int, dict[Variant, _FreshCopy]] = OrderedDict()
        self._left_alone: OrderedDict[int, float] = OrderedDict()
        self._evicted: OrderedDict[int, float] = OrderedDict()  # the last wait

    def reason(self, url: str, variant: Variant, now: float) -> Skip | None:
        key = hash(url)
        if now < self._left_alone.get(key, now) or self.backoff.is_set_aside(url, now):
            return Skip.LEFT_ALONE
        copy = copies.get(variant) if (copies := self._fresh.get(key)) else None
        if copy and now < copy.until:
            return Skip.FRESH
        if (not copy or copy.guessed) and self.guesses.is_useless(url, variant, now):
            return Skip.LEFT_ALONE
        return Skip.BACKED_OFF if self.backoff.is_backed_off(url, now) else None

    def record_request(self, request: Request) -> None:
        """Takes a client's learnable line."""
        missed = request.served is Served.ORIGIN
        if missed:
            self.backoff.succeeded(request.url, request.start)
        if not (copies := self._fresh.get(hash(request.url))):
            return
        for variant, copy in copies.items():
            if copy.guessed and copy.since <= request.start < copy.until:
                if missed:
                    self.guesses.missed(request.url, variant, copy.guessed, request.time)
                elif request.served is Served.CACHE:
                    self.guesses.hit(request.url, variant)
        # A miss shows that our copy is gone, unless the client came before it did.
        if missed and (ours := copies.get(request.variant)) and ours.since <= request.start:
            del copies[request.variant]

    def learn(self, outcome: Outcome) -> None:
        url, result = outcome.prefetch.url, outcome.result
        if result.in_cache:
            self._evicted.pop(hash(url), None)
            self._hold_fresh(outcome, FRESH_IF_UNTOLD if outcome.fresh_for is None else outcome.fresh_for)
            if result is not Result.ALREADY_CACHED:
                self.backoff.succeeded(url, outcome.sent)
        elif result is Result.DRY_RUN:
            self._hold_fresh(outcome, FRESH_IN_DRY_RUN)
        elif result is Result.EVICTED or outcome.may_be_evicted:
            seconds = min(
                4 * self._evicted.get(hash(url), 0) or FIRST_WAIT_AFTER_EVICTION,
                LEFT_ALONE_FOR[Result.UNCACHEABLE],
            )
            remember(self._evicted, hash(url), seconds, MOST_URLS)
            remember(self._left_alone, hash(url), outcome.ended + seconds, MOST_URLS)
        elif result in LEFT_ALONE_FOR:
            remember(self._left_alone, hash(url), outcome.ended + LEFT_ALONE_FOR[result], MOST_URLS)
        elif result in FIRST_PAUSE:
            self.backoff.failed(outcome)

    def forget_fresh(self) -> None:
        self._fresh.clear()

    def forget_guesses(self) -> None:
        self.guesses = VariantGuesses()

    def _hold_fresh(self, outcome: Outcome, seconds: float) -> None:
        key = hash(outcome.prefetch.url)
        copies = self._fresh.get(key, {})
        if len(copies) >= MOST_VARIANTS:
            copies = {}
        until = outcome.ended + min(seconds, LONGEST_FRESH)
        copies[outcome.prefetch.variant] = _FreshCopy(outcome.ended, until, guessed_headers(outcome))
        remember(self._fresh, key, copies, MOST_URLS)
