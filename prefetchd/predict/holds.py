"""What earlier outcomes forbid for a while: fresh URLs, useless URLs and variants, and hosts in trouble."""

from collections import OrderedDict

from prefetchd.model import Outcome, Request, Result, Served, Variant
from prefetchd.predict.backoff import FIRST_PAUSE, Backoff
from prefetchd.predict.bounded import remember
from prefetchd.predict.counters import Skip
from prefetchd.predict.live.counts import LiveCounts
from prefetchd.predict.live.pace import LONGEST_LIFETIME
from prefetchd.predict.live.urls import NEVER, UrlStats
from prefetchd.predict.variants import VariantGuesses, guessed_headers

MOST_URLS = 50_000

# Squid may evict an object before it expires, and asking again costs no more than a local hit.
LONGEST_FRESH = 600.0
FRESH_IF_UNTOLD = 5.0
FIRST_WAIT_AFTER_EVICTION = 15.0  # four times as long each time in a row, as it may be uncacheable after all
LEFT_ALONE_FOR = {
    Result.UNCACHEABLE: 6 * 3600.0,
    Result.TOO_BIG: 24 * 3600.0,
    Result.NOT_KEPT: 6 * 3600.0,
    Result.SETS_COOKIE: 24 * 3600.0,
    Result.DENIED: 300.0,
}


class Holds:
    def __init__(self, live: LiveCounts | None = None) -> None:
        self.live = live or LiveCounts()  # its record of each URL says what Squid holds
        self.backoff, self.guesses = Backoff(), VariantGuesses()
        self._doubted_at = NEVER
        # Keyed by hash, so that long URLs take no more room than short ones.
        self._left_alone: OrderedDict[int, float] = OrderedDict()
        self._evicted: OrderedDict[int, float] = OrderedDict()  # the last wait

    def reason(self, url: str, variant: Variant, now: float) -> Skip | None:
        key = hash(url)
        if now < self._left_alone.get(key, now) or self.backoff.is_set_aside(url, now):
            return Skip.LEFT_ALONE
        copy = self._confirmed_copy(url, variant)
        if copy and now < min(copy.expires, copy.confirmed + LONGEST_FRESH):
            return Skip.FRESH
        if (not copy or copy.guessed) and self.guesses.is_useless(url, variant, now):
            return Skip.LEFT_ALONE
        return Skip.BACKED_OFF if self.backoff.is_backed_off(url, now) else None

    def record_request(self, request: Request) -> None:
        """Takes a client's learnable line."""
        missed = request.served is Served.ORIGIN
        if missed:
            self.backoff.succeeded(request.url, request.start)
        copy = self.live.urls.by_url.get(request.url)
        # A client that came before our copy did says nothing about it.
        if not (copy and self._doubted_at < copy.confirmed <= request.start):
            return
        if copy.guessed and request.start < copy.expires:
            if missed:
                self.guesses.missed(request.url, copy.variant, copy.guessed, request.time)
            elif request.served is Served.CACHE:
                self.guesses.hit(request.url, copy.variant)
        if missed and copy.variant == request.variant:
            copy.confirmed = NEVER

    def learn(self, outcome: Outcome) -> None:
        url, result = outcome.prefetch.url, outcome.result
        if result.in_cache:
            self._evicted.pop(hash(url), None)
            self._record_copy(outcome, FRESH_IF_UNTOLD if outcome.fresh_for is None else outcome.fresh_for)
            if result is not Result.ALREADY_CACHED:
                self.backoff.succeeded(url, outcome.sent)
        elif result is Result.DRY_RUN:
            self._record_copy(outcome, self.live.urls.entry(url).lifetime or self.live.pace.lifetime)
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

    def doubt_copies(self, now: float) -> None:
        self._doubted_at = now

    def forget_guesses(self) -> None:
        self.guesses = VariantGuesses()

    def _confirmed_copy(self, url: str, variant: Variant) -> UrlStats | None:
        copy = self.live.urls.by_url.get(url)
        return copy if copy and copy.variant == variant and copy.confirmed > self._doubted_at else None

    def _record_copy(self, outcome: Outcome, seconds: float) -> None:
        copy = self.live.urls.entry(outcome.prefetch.url)
        copy.switch_to(outcome.prefetch.variant)
        copy.confirmed, copy.guessed = outcome.ended, guessed_headers(outcome)
        copy.expires = outcome.ended + min(seconds, LONGEST_LIFETIME)
