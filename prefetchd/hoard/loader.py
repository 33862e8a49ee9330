"""Fetches a hoard set in order of rank, with the daemon's limits and its pauses for hosts in trouble."""

import asyncio
import heapq
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Sequence

from prefetchd.config import Settings
from prefetchd.hoard.candidates import HoardCandidate
from prefetchd.model import Outcome, Prefetch, PrefetchdError, Result, host_of
from prefetchd.predict.holds import Holds
from prefetchd.predict.totals import Skip

# How long to wait for a host to recover: the first two pauses, of 30 and 60 seconds.
PATIENCE = 100.0
_TICK = 0.2


class Loader:
    def __init__(
        self,
        hoard_set: Sequence[HoardCandidate],
        fetch: Callable[[Prefetch], Awaitable[Outcome]],
        settings: Settings,
    ) -> None:
        self._set, self._fetch, self._settings = hoard_set, fetch, settings
        self._hosts = [host_of(candidate.url) for candidate in hoard_set]
        self._outcomes: dict[int, Outcome] = {}
        # Heaps of ranks: those to look at next, and those whose host was busy or paused at their turn.
        self._next = list(range(len(hoard_set)))
        self._parked: dict[str, list[int]] = defaultdict(list)
        self._running: dict[asyncio.Future[Outcome], int] = {}
        self._busy: Counter[str] = Counter()
        self._holds = Holds()
        self._give_up_at: dict[str, float] = {}
        self._retried: set[int] = set()
        self._bytes = 0

    async def run(self, on_done: Callable[[int], None] = lambda _: None) -> list[Outcome]:
        """An Outcome for each candidate; DROPPED if its host stayed in trouble or the bytes ran out."""
        try:
            while self._next or self._parked or self._running:
                self._unpark()
                self._start_some()
                if self._running:
                    ended, _ = await asyncio.wait(self._running, timeout=_TICK, return_when="FIRST_COMPLETED")
                    for task in ended:
                        self._settle(self._running.pop(task), task.result())
                elif self._parked:
                    await asyncio.sleep(_TICK)
                on_done(len(self._outcomes))
        finally:
            for task in self._running:
                task.cancel()
            await asyncio.gather(*self._running, return_exceptions=True)
        return [self._outcomes[rank] for rank in range(len(self._set))]

    def _start_some(self) -> None:
        limits, (budget, unit) = self._settings.prefetch, self._settings.hoard.budget
        while self._next and len(self._running) < limits.concurrency:
            # Sizes change and some are unknown, so the budget is held against what really arrives.
            if unit == "bytes" and self._bytes < budget <= self._bytes + self._bytes_on_their_way():
                return
            rank = heapq.heappop(self._next)
            now, host = time.time(), self._hosts[rank]
            prefetch = Prefetch(self._set[rank].url, "hoard", now, self._set[rank].confidence or 1.0)
            if (unit == "bytes" and self._bytes >= budget) or self._is_given_up(rank):
                self._outcomes.setdefault(rank, Outcome(prefetch, Result.DROPPED, now, now))
            elif self._busy[host] >= limits.per_host or self._is_paused(rank, now):
                heapq.heappush(self._parked[host], rank)
            else:
                self._busy[host] += 1
                self._running[asyncio.ensure_future(self._fetch(prefetch))] = rank

    def _bytes_on_their_way(self) -> int:
        return sum(
            self._set[rank].size or self._settings.prefetch.max_size for rank in self._running.values()
        )

    def _unpark(self) -> None:
        now = time.time()
        for host, ranks in list(self._parked.items()):
            room = self._settings.prefetch.per_host - self._busy[host]
            if self._is_given_up(ranks[0]):
                room = len(ranks)
            elif self._is_paused(ranks[0], now):
                continue
            for _ in range(min(room, len(ranks))):
                heapq.heappush(self._next, heapq.heappop(ranks))
            if not ranks:
                del self._parked[host]

    def _is_paused(self, rank: int, when: float) -> bool:
        return self._holds.reason(self._set[rank].url, None, when) is Skip.BACKED_OFF

    def _is_given_up(self, rank: int) -> bool:
        deadline = self._give_up_at.get(self._hosts[rank])
        return deadline is not None and self._is_paused(rank, max(deadline, time.time()))

    def _settle(self, rank: int, outcome: Outcome) -> None:
        host = self._hosts[rank]
        self._busy[host] -= 1
        self._bytes += outcome.size
        self._outcomes[rank] = outcome
        if outcome.result is Result.PROXY_DOWN:
            raise PrefetchdError(f"Cannot reach Squid at {self._settings.squid.proxy_name} (squid.proxy).")
        self._holds.learn(outcome)
        if outcome.result is Result.FETCHED and not self._is_paused(rank, outcome.sent):
            self._give_up_at.pop(host, None)
        elif outcome.result in (Result.THROTTLED, Result.FAILED):
            self._give_up_at.setdefault(host, outcome.ended + PATIENCE)
            # Only an origin that asks us to come back later is asked for the same URL again, and only once.
            if (outcome.status == 429 or outcome.retry_after is not None) and rank not in self._retried:
                self._retried.add(rank)
                heapq.heappush(self._next, rank)
