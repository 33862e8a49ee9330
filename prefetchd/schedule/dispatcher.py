"""Runs a scheduler on the event loop: a task for each fetch, and a timer for what is due later."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from typing import Any, Self

from prefetchd.config.prefetch import PrefetchSettings
from prefetchd.model import Outcome, Prefetch, Result, Transfer, Withdrawal
from prefetchd.predict.speeds import Speeds
from prefetchd.schedule.scheduler import Scheduler

Fetch = Callable[[Prefetch, Transfer], Coroutine[Any, Any, Outcome]]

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
        speeds: Speeds | None = None,
        on_reply: Callable[[Transfer], None] = lambda _: None,
    ) -> None:
        self.scheduler = Scheduler(
            limits, time.time, self._start, settle, self._hang_up, patient=patient, speeds=speeds or Speeds()
        )
        self._fetch, self._on_reply = fetch, on_reply
        self._tasks: dict[Transfer, asyncio.Task[Outcome]] = {}
        self._hung_up: dict[Transfer, Result] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.scheduler.may_send = lambda: False
        if self._tasks:
            _done, unfinished = await asyncio.wait(self._tasks.values(), timeout=_GRACE)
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

    def carry_out(self, prefetches: Sequence[Prefetch], withdrawals: Sequence[Withdrawal]) -> None:
        self.scheduler.carry_out(prefetches, withdrawals)
        self._set_timer()

    def _hang_up(self, transfer: Transfer, result: Result) -> None:
        self._hung_up.setdefault(transfer, result)
        self._tasks[transfer].cancel()

    def _start(self, transfer: Transfer) -> None:
        transfer.on_reply = partial(self._on_reply, transfer)
        fetching = self._fetch(transfer.prefetch, transfer)
        task = self._tasks[transfer] = asyncio.create_task(fetching, name="prefetch")
        task.add_done_callback(partial(self._finished, transfer))

    def _finished(self, transfer: Transfer, task: asyncio.Task[Outcome]) -> None:
        del self._tasks[transfer]
        result = self._hung_up.pop(transfer, Result.FAILED)
        cut_off = Outcome(transfer.prefetch, result, transfer.sent, time.time(), size=transfer.received)
        self.scheduler.finished(cut_off if task.cancelled() else task.result())
        self._set_timer()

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
