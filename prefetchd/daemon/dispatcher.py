"""Sends prefetches, within the limits on concurrency and on waiting."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Self

from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, Result, host_of
from prefetchd.squid.client import ProxyClient
from prefetchd.state.journal import Journal

_GRACE = 1.0  # seconds that transfers get to finish when the daemon stops


class Dispatcher:
    """Each prefetch submitted leads to exactly one call of `settle`."""

    def __init__(self, settings: Settings, journal: Journal, settle: Callable[[Outcome], None]) -> None:
        self._settings, self._journal, self._settle = settings, journal, settle
        self._clients = AsyncExitStack()
        self._waiting: deque[tuple[str, Prefetch]] = deque()
        self._delayed: dict[object, tuple[asyncio.TimerHandle, Prefetch]] = {}
        self._running: dict[asyncio.Task[Outcome], tuple[str, Prefetch]] = {}
        self._by_host: Counter[str] = Counter()

    async def __aenter__(self) -> Self:
        await self.reconfigure(self._settings)
        return self

    async def __aexit__(self, *_: object) -> None:
        for timer, prefetch in self._delayed.values():
            timer.cancel()
            self._end(prefetch, Result.DROPPED)
        self._drop_waiting(lambda _host, _prefetch: True)
        if self._running:
            unfinished = (await asyncio.wait(self._running, timeout=_GRACE))[1]
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*unfinished, return_exceptions=True)
        await self._clients.aclose()

    @property
    def queued(self) -> int:
        return len(self._waiting) + len(self._delayed)

    @property
    def in_flight(self) -> int:
        return len(self._running)

    async def reconfigure(self, settings: Settings) -> None:
        # Transfers on their way keep the old client, whose idle connections time out by themselves.
        self._client = await self._clients.enter_async_context(ProxyClient(settings, self._journal))
        self._settings = settings

    def submit(self, prefetch: Prefetch) -> None:
        if prefetch.delay <= 0:
            self._admit(prefetch)
        elif self.queued >= self._settings.prefetch.queue_size:
            self._end(prefetch, Result.DROPPED)
        else:
            key = object()
            loop = asyncio.get_running_loop()
            timer = loop.call_later(prefetch.delay, lambda: self._admit(self._delayed.pop(key)[1]))
            self._delayed[key] = timer, prefetch

    def drop_stale(self) -> None:
        self._drop_waiting(lambda _host, prefetch: self._is_stale(prefetch))

    def _admit(self, prefetch: Prefetch) -> None:
        limits, host = self._settings.prefetch, host_of(prefetch.url)
        if limits.dry_run:
            self._end(prefetch, Result.DRY_RUN)
        elif len(self._running) < limits.concurrency and self._by_host[host] < limits.per_host:
            self._start(host, prefetch)
        else:
            self._waiting.append((host, prefetch))
            if self.queued > limits.queue_size:
                self._end(self._waiting.popleft()[1], Result.DROPPED)

    def _start(self, host: str, prefetch: Prefetch) -> None:
        task = asyncio.create_task(self._client.fetch(prefetch), name="prefetch")
        self._running[task] = host, prefetch
        self._by_host[host] += 1
        task.add_done_callback(self._finished)

    def _finished(self, task: asyncio.Task[Outcome]) -> None:
        host, prefetch = self._running.pop(task)
        self._by_host[host] -= 1
        if not self._by_host[host]:
            del self._by_host[host]
        if task.cancelled():
            self._end(prefetch, Result.FAILED)
            return
        self._settle(outcome := task.result())
        if outcome.result is Result.THROTTLED:
            self._drop_waiting(lambda other, _prefetch: other == host)
        self._start_waiting()

    def _start_waiting(self) -> None:
        limits = self._settings.prefetch
        while len(self._running) < limits.concurrency:
            free = (
                i for i, (host, _) in enumerate(self._waiting) if self._by_host.get(host, 0) < limits.per_host
            )
            if (index := next(free, None)) is None:
                return
            _, prefetch = self._waiting[index]
            del self._waiting[index]
            if self._is_stale(prefetch):
                self._end(prefetch, Result.DROPPED)
            else:
                self._admit(prefetch)

    def _is_stale(self, prefetch: Prefetch) -> bool:
        return time.time() - prefetch.time - prefetch.delay > self._settings.prefetch.stale_after

    def _drop_waiting(self, condition: Callable[[str, Prefetch], bool]) -> None:
        waiting, self._waiting = self._waiting, deque()
        for host, prefetch in waiting:
            if condition(host, prefetch):
                self._end(prefetch, Result.DROPPED)
            else:
                self._waiting.append((host, prefetch))

    def _end(self, prefetch: Prefetch, result: Result) -> None:
        now = time.time()
        self._settle(Outcome(prefetch, result, now, now))
