"""Learns from each line."""

from prefetchd.config import Settings
from prefetchd.model import Request
from prefetchd.predict.guard import TOKEN_FACTOR
from prefetchd.predict.live.pace import Pace
from prefetchd.predict.live.transitions import TransitionCounts
from prefetchd.predict.live.urls import MOST_VISITORS, NEVER, UrlStats, UrlTable

POPULARITY = 0.3  # the weight of unpredicted requests in an object's odds
PREDICTED = 0.2  # the odds at which a request counts as half predicted
_HEAVIEST = 1e50


class LiveCounts:
    def __init__(self) -> None:
        self.urls, self.pace = UrlTable(), Pace()
        self.transitions = TransitionCounts(self.urls, self.pace)
        self._enough_clients = MOST_VISITORS

    def reconfigure(self, settings: Settings) -> None:
        self._enough_clients = min(settings.prefetch.min_clients * TOKEN_FACTOR, MOST_VISITORS)
        self.clear_suppressions()

    def keep_time(self, now: float) -> None:
        """Call it once for each line, before anything else."""
        pace = self.pace
        pace.count_request(now)
        if pace.weight > _HEAVIEST:
            for stats in self.urls.by_url.values():
                stats.unpredicted_requests /= pace.weight
            pace.reset_weight()

    def record_request(self, request: Request) -> None:
        """Takes a learnable line, or a redirect."""
        stats, client = self.urls.entry(request.url), hash(request.client)
        if stats.visits:
            stats.second_chances = 2
        asked_before, learnable = stats.clients > 0, request.learnable
        if learnable and stats.clients < self._enough_clients:
            stats.meet(client, hash(request.address))
        wanted = learnable and not request.url.endswith("?")
        odds = self.transitions.follow(client, stats, request.start, request.time, wanted) / PREDICTED
        if wanted and asked_before:
            stats.unpredicted_requests += self.pace.weight / (1 + odds * odds)
        stats.visits += 1

    def popularity(self, stats: UrlStats) -> float:
        """The odds that anybody asks for the object, unpredicted, while a copy lasts."""
        rate = stats.unpredicted_requests * self.pace.rate_per_weight
        return POPULARITY * rate * (stats.lifetime or self.pace.lifetime)

    def forget_clients(self) -> None:
        self.transitions.forget_clients()
        for stats in self.urls.by_url.values():
            stats.visitors = ()

    def clear_suppressions(self) -> None:
        for stats in self.urls.by_url.values():
            if not stats.pending:
                stats.quiet_until = NEVER
