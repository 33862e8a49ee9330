"""Replaces expired copies that are asked for often and without warning, such as an entry page."""

import heapq
import math

from prefetchd.model import Outcome, Request
from prefetchd.predict.budget.allowance import LEAST_ODDS
from prefetchd.predict.candidate import Offer
from prefetchd.predict.live.urls import MOST_URLS, NEVER, UrlStats
from prefetchd.predict.source import Context
from prefetchd.sources.counted import CountedSource
from prefetchd.sources.packages.locator import Locator

MOST_AT_ONCE = 8


class RenewalSource(CountedSource):
    name = "renewals"

    def __init__(self, context: Context, locator: Locator) -> None:
        super().__init__(context, locator)
        self._queue: list[tuple[float, int, UrlStats]] = []  # by expiry

    def propose(self, request: Request, offer: Offer) -> bool:
        live, now = self.context.live, request.time
        asked = live.urls.entry(request.url)
        if asked.renewal == math.inf and live.popularity(asked) > LEAST_ODDS:
            self._plan(asked)
        for stats in self._expired(now):
            odds = live.popularity(stats)
            if stats.quiet_until < math.inf and odds > self.context.prices().of(stats.size):
                self._offer(offer, stats, stats.url, now, odds, stats.variant)
        return False

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        live = self.context.live
        stats = live.urls.by_url.get(outcome.prefetch.url)
        if stats and stats.expires > outcome.ended and live.popularity(stats) > LEAST_ODDS:
            self._plan(stats)

    def _plan(self, stats: UrlStats) -> None:
        due = self._expiry(stats)
        if NEVER < due < stats.renewal:
            if len(self._queue) >= 2 * MOST_URLS:
                self._queue = sorted(
                    plan for plan in self._queue if plan[2].url and plan[0] == plan[2].renewal
                )
            stats.renewal = due
            heapq.heappush(self._queue, (due, stats.number, stats))

    def _expired(self, now: float) -> list[UrlStats]:
        found = []
        for _ in range(MOST_AT_ONCE):
            if not self._queue or self._queue[0][0] > now:
                break
            due, _, stats = heapq.heappop(self._queue)
            if due == stats.renewal:
                stats.renewal = math.inf
                if self._expiry(stats) > now:
                    self._plan(stats)
                else:
                    found.append(stats)
        return found

    def _expiry(self, stats: UrlStats) -> float:
        if stats.expires > stats.fetched:
            return stats.expires
        return stats.fetched + self.context.live.pace.least_usual_lifetime
