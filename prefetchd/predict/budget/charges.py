"""Follows each URL's copy in the cache, and the copy that would be there had we done nothing.

The difference between the two is the traffic that we add. A used prefetch is not always free: its copy
also expires earlier than the client's own would have.
"""

import math
from typing import NamedTuple

from prefetchd.config.prefetch import PrefetchSettings
from prefetchd.model import ORIGIN_SPARED, Outcome, Prefetch, Request, Result, Served
from prefetchd.predict.budget.allowance import Allowance, BudgetTotals, Credit, Prices
from prefetchd.predict.candidate import Candidate
from prefetchd.predict.counters import Skip
from prefetchd.predict.ledger import FRUITLESS
from prefetchd.predict.live.counts import LiveCounts
from prefetchd.predict.live.pace import LONGEST_LIFETIME
from prefetchd.predict.live.urls import NEVER, UrlStats
from prefetchd.predict.restarts import Restarts

_CHEAPER_TO_FINISH = 64 << 10  # bytes, which are on their way by the time that we could hang up
_SMALL_OBJECT = 32 << 10  # a job of smaller ones is held back by the limit on requests
_CREDIT_SIZE_HOLDS = 5.0  # seconds
_ROUNDING = 1.5  # HTTP dates and ages are whole seconds


class _Reserved(NamedTuple):
    stats: UrlStats
    size: int
    credit: Credit


class Budget:
    def __init__(
        self, live: LiveCounts, totals: BudgetTotals, limits: PrefetchSettings, restarts: Restarts
    ) -> None:
        self.totals, self._urls, self._pace = totals, live.urls, live.pace
        self._pending: dict[Prefetch, _Reserved] = {}
        self._restarts = restarts
        self._credit_size = 0.0, 0.0  # the largest typical size of late, and since when
        self.reconfigure(limits)

    def reconfigure(self, limits: PrefetchSettings) -> None:
        totals = self.totals
        self._allowance, self._dry_run = Allowance(limits, totals, self._pending), limits.dry_run
        # New limits start new totals: neither old debts nor old savings count against them.
        if (totals.request_limit, totals.byte_limit) != (limits.extra_requests, limits.extra_bytes):
            totals.request_limit, totals.byte_limit = limits.extra_requests, limits.extra_bytes
            totals.drawn_requests = totals.drawn_bytes = totals.extra_requests = totals.extra_bytes = 0.0
            for stats in self._urls.by_url.values():
                stats.charged_bytes = None

    def prices(self) -> Prices:
        """The lowest that any candidate of the usual size will be asked."""
        return self._allowance.prices(Credit.of(1.0, self.totals.mean_size))

    def spare_share(self, chance: float, size: int) -> float:
        """The part of the tighter limit that would be left after a prefetch on a path."""
        credit = Credit.of(chance, max(self._credit_size[0], self.totals.mean_size, _SMALL_OBJECT))
        return self._allowance.spare_share(size, credit)

    @property
    def threshold(self) -> float:
        """The chance of use that an object of average size needs."""
        return 1 - 1 / (1 + self.prices().of(self.totals.mean_size))

    def is_small(self, url: str) -> bool:
        stats = self._urls.by_url.get(url)
        return stats is not None and 0 < stats.size < self.totals.mean_size / 2

    def reserve(self, prefetch: Prefetch, candidate: Candidate) -> Skip | None:
        """Charge for a prefetch, or say why not."""
        stats = self._urls.entry(prefetch.url)
        if stats.pending:
            return Skip.IN_FLIGHT  # in another variant, and a URL's record follows one at a time
        size = candidate.facts.size or round(self.totals.mean_size)
        credit = Credit.of(candidate.confidence, self._size_for_credit(candidate))
        if not self._allowance.reserve(size, candidate.odds, credit):
            return Skip.OVER_BUDGET
        stats.switch_to(prefetch.variant)
        stats.pending, stats.quiet_until = True, math.inf
        self._pending[prefetch] = _Reserved(stats, size, credit)
        return None

    def resize(self, prefetch: Prefetch, size: int) -> bool:
        """Charge the size that the reply's headers give. Says whether the prefetch may go on."""
        if not (reserved := self._pending.get(prefetch)):
            return True
        reserved.stats.size, growth = size, size - reserved.size
        if growth > max(_CHEAPER_TO_FINISH, reserved.size / 4, self._allowance.room(reserved.credit)[1]):
            return False
        self._allowance.charge(0, growth)
        self._pending[prefetch] = reserved._replace(size=size)
        return True

    def record_request(self, request: Request, *, counted: bool) -> None:
        """Learn from a client's line. Unless it is `counted`, the totals stay as they are."""
        stats, served, start = self._urls.entry(request.url), request.served, request.start
        end, size = request.time, request.size or 0
        if request.object_size:
            if served is not Served.CACHE or not stats.size:
                self._allowance.record_size(size)
            stats.size = size
        stats.switch_to(request.variant)
        stats.last_asked = start
        if self._dry_run and stats.charged_bytes is not None:
            self._allowance.charge(-1, -stats.charged_bytes)
            stats.charged_bytes = None
        if served in ORIGIN_SPARED or (served is Served.OTHER and start < stats.expires):
            if served is Served.CACHE:
                stats.from_cache = True
            if stats.charged_bytes is not None and counted:
                self._refund_if_needed(stats, start)
            if self._pace.lifetime < start - stats.fetched < math.inf:
                self._pace.lean_towards(start - stats.fetched)
        else:
            self._missed(stats, start, end, 0 if served is Served.REVALIDATED else size, counted)
        stats.keep_quiet(end)

    def settle(self, outcome: Outcome) -> None:
        """Call it while the URL's record still describes the copy before this one."""
        if outcome.prefetch not in self._pending:
            return
        stats, expected, _ = self._pending.pop(outcome.prefetch)
        result, ended = outcome.result, outcome.ended
        stats.pending = False
        self._allowance.charge(-1, -expected)
        if result is Result.FETCHED:
            stats.size, stats.fetch_time = outcome.size, ended - outcome.sent
            self._arrived(stats, outcome, outcome.size)
        elif result is Result.REVALIDATED:
            self._arrived(stats, outcome, 0)
        elif result is Result.ALREADY_CACHED:
            self._found(stats, outcome)
        elif result is Result.DRY_RUN:
            self._allowance.charge(1, expected)
            stats.charged_bytes = expected
        elif result in FRUITLESS or result is Result.GAVE_WAY:
            self._allowance.charge(1, outcome.size)

    def _size_for_credit(self, candidate: Candidate) -> float:
        """There is one credit, so a film's sound shares that of its picture."""
        if not candidate.typical_size:
            return self.totals.mean_size
        size, since = self._credit_size
        if candidate.typical_size >= size or candidate.time > since + _CREDIT_SIZE_HOLDS:
            self._credit_size = candidate.typical_size, candidate.time
        return max(self._credit_size[0], self.totals.mean_size, _SMALL_OBJECT)

    def _missed(self, stats: UrlStats, start: float, end: float, size: int, counted: bool) -> None:
        self._forgive_if_lost(stats)
        age = start - stats.fetched
        if stats.from_cache and 0 < age < self._pace.lifetime:
            self._pace.lean_towards(age)
        if age > 0 and start < stats.expires - _ROUNDING:
            # Evicted, reloaded, or not as lasting as we thought. It would have missed without us too.
            stats.lifetime = 0.0
        if not counted:
            stats.plain_fetched, stats.charged_bytes = end, None
        elif self._plain_hit(stats, start):
            self._allowance.charge(1, size)
            stats.charged_bytes = size
        else:
            self._allowance.draw(size)
            stats.plain_fetched, stats.charged_bytes = end, None
        stats.fetched, stats.fetch_time = end, end - start
        stats.expires = end + (stats.lifetime or self._presumed_lifetime(age))

    def _presumed_lifetime(self, age_at_miss: float) -> float:
        """Of a copy that only a client has fetched. None is presumed if the last one was gone so soon."""
        presumed = self._pace.least_usual_lifetime
        return 0.0 if 0 < age_at_miss < presumed else presumed

    def _arrived(self, stats: UrlStats, outcome: Outcome, size: int) -> None:
        self._forgive_if_lost(stats)
        self._allowance.charge(1, size)
        stats.lifetime = min(outcome.fresh_for or 0.0, LONGEST_LIFETIME)
        if stats.fetched < outcome.sent < max(stats.expires, stats.fetched + stats.lifetime) - _ROUNDING:
            stats.plain_fetched = NEVER  # the copy was evicted, with or without us
        if stats.lifetime:
            self._pace.lean_towards(stats.lifetime)
        stats.fetched, stats.charged_bytes = outcome.ended, size
        # The line of a client that joined the download can come before its outcome.
        if stats.last_asked >= outcome.sent > stats.plain_fetched:
            self._refund_if_needed(stats, stats.last_asked)

    def _found(self, stats: UrlStats, outcome: Outcome) -> None:
        if outcome.fresh_for is not None and not stats.lifetime and stats.fetched > NEVER:
            stats.lifetime = min(
                max(outcome.ended + outcome.fresh_for - stats.fetched, 0.0), LONGEST_LIFETIME
            )

    def _refund_if_needed(self, stats: UrlStats, start: float) -> None:
        if stats.charged_bytes is not None and not self._plain_hit(stats, start):
            size = min(stats.charged_bytes, stats.size)
            self._allowance.charge(-1, -size)
            self._allowance.draw(size)
            stats.plain_fetched, stats.charged_bytes = start + stats.fetch_time, None

    def _forgive_if_lost(self, stats: UrlStats) -> None:
        """The copy is gone. If Squid's restart took it, that says nothing about our predictions."""
        if stats.charged_bytes is not None and self._restarts.may_have_lost(stats.fetched, stats.expires):
            self._allowance.charge(-1, -stats.charged_bytes)
            stats.charged_bytes = None

    def _plain_hit(self, stats: UrlStats, start: float) -> bool:
        return stats.lifetime > 0 and stats.plain_fetched <= start < stats.plain_fetched + stats.lifetime
