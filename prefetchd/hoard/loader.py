"""Fetches a hoard set in order of rank, with the daemon's limits and its pauses for hosts in trouble."""

import asyncio
import time
from collections.abc import Callable, Sequence

from prefetchd.config import Settings
from prefetchd.hoard.candidates import HoardCandidate
from prefetchd.model import Outcome, Prefetch, PrefetchdError, Result, host_of
from prefetchd.predict.holds import Holds
from prefetchd.schedule.dispatcher import Dispatcher, Fetch

# How long to wait for a host to recover: the first two pauses, of 30 and 60 seconds.
PATIENCE = 100.0


class Loader:
    def __init__(self, hoard_set: Sequence[HoardCandidate], fetch: Fetch, settings: Settings) -> None:
        self._set, self._settings = hoard_set, settings
        self._ranks = {entry.url: rank for rank, entry in enumerate(hoard_set)}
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
            for rank, entry in enumerate(self._set):
                dispatcher.submit(Prefetch(entry.url, "hoard", time.time(), entry.confidence or 1.0), rank)
            while (dispatcher.queued or dispatcher.in_flight) and not self._proxy_down:
                await self._progressed.wait()
                self._progressed.clear()
                on_done(len(self._outcomes))
        if self._proxy_down:
            raise PrefetchdError(f"Cannot reach Squid at {self._settings.squid.proxy_name} (squid.proxy).")
        return [self._outcomes[entry.url] for entry in self._set]

    def _has_room(self) -> bool:
        """Sizes change and some are unknown, so the budget is held against what really arrives."""
        budget, unit = self._settings.hoard.budget
        sizes = (self._set[self._ranks[prefetch.url]].size for prefetch in self._scheduler.running)
        expected = sum(size or self._settings.prefetch.max_size for size in sizes)
        return unit != "bytes" or self._bytes + expected < budget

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
        budget, unit = self._settings.hoard.budget
        if unit == "bytes" and self._bytes >= budget:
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
