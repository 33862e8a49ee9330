"""Fetches a list in its order, with the daemon's limits and its pauses for hosts in trouble."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence

from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, PrefetchdError, Result, host_of
from prefetchd.predict.holds import Holds
from prefetchd.schedule.dispatcher import Dispatcher, Fetch

# How long to wait for a host to recover: the first two pauses, of 30 and 60 seconds.
PATIENCE = 100.0


class Loader:
    def __init__(
        self,
        prefetches: Sequence[Prefetch],
        fetch: Fetch,
        settings: Settings,
        most_bytes: int | None = None,
        sizes: Mapping[str, int] | None = None,
    ) -> None:
        """No two of the `prefetches` have one URL. `sizes` has those that are known."""
        self._prefetches, self._settings = prefetches, settings
        self._most_bytes, self._sizes = math.inf if most_bytes is None else most_bytes, sizes or {}
        self._ranks = {prefetch.url: rank for rank, prefetch in enumerate(prefetches)}
        self._dispatcher = Dispatcher(settings.prefetch, fetch, self._settle, patient=True)
        self._scheduler = self._dispatcher.scheduler
        self._scheduler.may_send = self._has_room
        self._outcomes: dict[str, Outcome] = {}
        self._holds = Holds()
        self._give_up_at: dict[str, float] = {}
        self._bytes = 0
        self._proxy_down = False
        self._progressed = asyncio.Event()

    async def run(self, on_done: Callable[[int], None] = lambda _: None) -> list[Outcome]:
        """An Outcome for each object; DROPPED if its host stayed in trouble or the bytes ran out."""
        async with self._dispatcher as dispatcher:
            for rank, prefetch in enumerate(self._prefetches):
                dispatcher.submit(prefetch._replace(time=time.time()), rank)
            self._stop_if_spent()
            while (dispatcher.queued or dispatcher.in_flight) and not self._proxy_down:
                await self._progressed.wait()
                self._progressed.clear()
                on_done(len(self._outcomes))
        if self._proxy_down:
            raise PrefetchdError(f"Cannot reach Squid at {self._settings.squid.proxy_name} (squid.proxy).")
        return [self._outcomes[prefetch.url] for prefetch in self._prefetches]

    def _has_room(self) -> bool:
        """Sizes change and some are unknown, so the budget is held against what really arrives."""
        largest = self._settings.prefetch.max_size
        expected = sum(self._sizes.get(prefetch.url, largest) for prefetch in self._scheduler.running)
        return self._bytes + expected < self._most_bytes

    def _settle(self, outcome: Outcome) -> None:
        self._progressed.set()
        url = outcome.prefetch.url
        if outcome.result is Result.DROPPED:
            self._outcomes.setdefault(url, outcome)
            return
        # Only an origin that asks us to come back later is asked for the same URL again, and only once.
        retry = (outcome.status == 429 or outcome.retry_after is not None) and url not in self._outcomes
        self._outcomes[url] = outcome
        self._bytes += outcome.size
        self._proxy_down |= outcome.result is Result.PROXY_DOWN
        self._holds.learn(outcome)
        self._follow_host(outcome, retry=retry)
        self._stop_if_spent()

    def _stop_if_spent(self) -> None:
        if self._bytes >= self._most_bytes:
            self._scheduler.drop(lambda _: True)

    def _follow_host(self, outcome: Outcome, *, retry: bool) -> None:
        """Pause a host that is in trouble, and give up on it if that lasts."""
        host = host_of(outcome.prefetch.url)
        until = self._holds.backoff.host_paused_until(host)
        if until <= outcome.sent:
            if outcome.result is Result.FETCHED:
                self._give_up_at.pop(host, None)
        elif until > self._give_up_at.setdefault(host, outcome.ended + PATIENCE):
            self._scheduler.drop(lambda prefetch: host_of(prefetch.url) == host)
            return
        else:
            self._scheduler.pause(host, until)
        if retry:
            self._dispatcher.submit(outcome.prefetch, self._ranks[outcome.prefetch.url])
