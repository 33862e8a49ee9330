"""Runs a scheduler on the event loop: a task for each fetch, and a timer for what is due later."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine
from typing import Any, Self

from prefetchd.config.prefetch import PrefetchSettings
from prefetchd.model import Outcome, Prefetch, Result, Withdrawal
from prefetchd.schedule.scheduler import Scheduler

# Calls its second argument once the reply has begun.
Fetch = Callable[[Prefetch, Callable[[], None]], Coroutine[Any, Any, Outcome]]

_GRACE = 1.0  # seconds that transfers get to finish when we stop


class Dispatcher:
    """Each prefetch submitted leads to exactly one call of `settle`, at the latest on leaving the context."""

    def __init__(
        self,
        limits: PrefetchSettings,
        fetch: Fetch,
        settle: Callable[[Outcome], None],
        *,
        patient: bool = False,
    ) -> None:
        self.scheduler = Scheduler(limits, time.time, self._start, settle, self._hang_up, patient=patient)
        self._fetch = fetch
        self._tasks: dict[asyncio.Task[Outcome], Prefetch] = {}
        self._unanswered: dict[Prefetch, asyncio.Task[Outcome]] = {}
        self._stopping = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopping, self.scheduler.may_send = True, lambda: False
        if self._tasks:
            _done, unfinished = await asyncio.wait(self._tasks, timeout=_GRACE)
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*unfinished, return_exceptions=True)
        self.scheduler.drop(lambda _: True)
        if self._timer:
            self._timer.cancel()

    @property
    def queued(self) -> int:
        return self.scheduler.queued

    @property
    def in_flight(self) -> int:
        return len(self._tasks)

    def submit(self, prefetch: Prefetch, rank: float = 0.0) -> None:
        self.scheduler.submit(prefetch, rank)
        self._set_timer()

    def withdraw(self, withdrawal: Withdrawal) -> None:
        self.scheduler.withdraw(withdrawal)
        self._set_timer()

    def _hang_up(self, prefetch: Prefetch) -> None:
        if task := self._unanswered.pop(prefetch, None):
            task.cancel()

    def _start(self, prefetch: Prefetch) -> None:
        def answered() -> None:
            self._unanswered.pop(prefetch, None)

        task = asyncio.create_task(self._fetch(prefetch, answered), name="prefetch")
        self._tasks[task], self._unanswered[prefetch] = prefetch, task
        task.add_done_callback(self._finished)

    def _finished(self, task: asyncio.Task[Outcome]) -> None:
        prefetch = self._tasks.pop(task)
        self._unanswered.pop(prefetch, None)
        self.scheduler.finished(self._cut_off(prefetch) if task.cancelled() else task.result())
        self._set_timer()

    def _cut_off(self, prefetch: Prefetch) -> Outcome:
        now = time.time()
        return Outcome(prefetch, Result.FAILED if self._stopping else Result.GAVE_WAY, now, now)

    def _set_timer(self) -> None:
        """A timer that comes too early finds nothing to do, and is set again."""
        if (due := self.scheduler.next_due) < self._timer_due:
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_later(due - time.time(), self._wake)
            self._timer_due = due

    def _wake(self) -> None:
        self._timer_due = math.inf
        self.scheduler.poll()
        self._set_timer()
