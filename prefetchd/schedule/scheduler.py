"""Decides when each prefetch leaves, or that it never does."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

from prefetchd.config.prefetch import PrefetchSettings
from prefetchd.model import UNLESS_SENT, Outcome, Prefetch, Result, Withdrawal, host_of

_Turn = tuple[float, int]  # a rank, and the ticket that breaks ties


class Scheduler:
    """Each prefetch submitted leads to exactly one call of `settle`. Each `send` needs one of `finished`.

    `hang_up` is to end a fetch whose reply has not begun. A `patient` scheduler drops nothing by itself:
    its work neither goes stale nor overflows.
    """

    def __init__(
        self,
        limits: PrefetchSettings,
        clock: Callable[[], float],
        send: Callable[[Prefetch], None],
        settle: Callable[[Outcome], None],
        hang_up: Callable[[Prefetch], None] = lambda _: None,
        *,
        patient: bool = False,
    ) -> None:
        self.limits = limits
        self.running: list[Prefetch] = []
        self.may_send: Callable[[], bool] = lambda: True  # asked again whenever a prefetch has ended
        self._clock, self._send, self._settle, self._patient = clock, send, settle, patient
        self._hang_up = hang_up
        self._withdrawals: list[tuple[float, int, Prefetch]] = []
        self._tickets = count()
        self._waiting: dict[int, Prefetch] = {}  # the heaps may still name tickets that have left it
        self._ticket_of: dict[Prefetch, int] = {}  # of those waiting
        self._ready: list[_Turn] = []
        self._delayed: list[tuple[float, _Turn]] = []
        self._parked: dict[str, list[_Turn]] = defaultdict(list)  # their host was busy or paused
        self._paused: dict[str, float] = {}
        self._busy: Counter[str] = Counter()

    @property
    def queued(self) -> int:
        return len(self._waiting)

    @property
    def next_due(self) -> float:
        """When `poll` will next have work, unless something is submitted or ends first."""
        delayed = self._delayed[0][0] if self._delayed else math.inf
        withdrawn = self._withdrawals[0][0] if self._withdrawals else math.inf
        return min(delayed, withdrawn, *self._paused.values())

    def submit(self, prefetch: Prefetch, rank: float = 0.0) -> None:
        """The lowest rank leaves first, and of equals the oldest."""
        self._waiting[ticket := next(self._tickets)] = prefetch
        self._ticket_of[prefetch] = ticket
        if prefetch.delay > 0:
            heappush(self._delayed, (self._clock() + prefetch.delay, (rank, ticket)))
        else:
            heappush(self._ready, (rank, ticket))
        self.poll()
        if self.queued > self.limits.queue_size and not self._patient:
            self._end(self._leave_queue(next(iter(self._waiting))), Result.DROPPED)

    def finished(self, outcome: Outcome) -> None:
        host = host_of(outcome.prefetch.url)
        self.running.remove(outcome.prefetch)
        self._busy[host] -= 1
        if not self._busy[host]:
            del self._busy[host]
        self._settle(outcome)
        self._unpark(host)
        self.poll()

    def withdraw(self, withdrawal: Withdrawal) -> None:
        prefetch = withdrawal.prefetch
        if (ticket := self._ticket_of.get(prefetch)) is not None:
            self._end(self._leave_queue(ticket), Result.DROPPED)
        elif withdrawal.time != UNLESS_SENT and prefetch in self.running:
            heappush(self._withdrawals, (withdrawal.time, next(self._tickets), prefetch))
            self.poll()

    def pause(self, host: str, until: float) -> None:
        self._paused[host] = until

    def drop(self, condition: Callable[[Prefetch], bool]) -> None:
        """Give up the waiting prefetches that meet `condition`."""
        for ticket in [ticket for ticket, prefetch in self._waiting.items() if condition(prefetch)]:
            if ticket in self._waiting:
                self._end(self._leave_queue(ticket), Result.DROPPED)

    def drop_stale(self) -> None:
        self.drop(self._is_stale)

    def poll(self) -> None:
        """Send what is due."""
        now = self._clock()
        while self._withdrawals and self._withdrawals[0][0] <= now:
            if (prefetch := heappop(self._withdrawals)[2]) in self.running:
                self._hang_up(prefetch)
        while self._delayed and self._delayed[0][0] <= now:
            heappush(self._ready, heappop(self._delayed)[1])
        for host in [host for host, until in self._paused.items() if until <= now]:
            del self._paused[host]
            self._unpark(host)
        while self._ready and len(self.running) < self.limits.concurrency and self.may_send():
            self._take_turn(heappop(self._ready))

    def _take_turn(self, turn: _Turn) -> None:
        _, ticket = turn
        if not (prefetch := self._waiting.get(ticket)):
            return
        host = host_of(prefetch.url)
        if host in self._paused or self._busy[host] >= self.limits.per_host:
            heappush(self._parked[host], turn)
            return
        self._leave_queue(ticket)
        if self.limits.dry_run:
            self._end(prefetch, Result.DRY_RUN)
        elif self._is_stale(prefetch):
            self._end(prefetch, Result.DROPPED)
        else:
            self._busy[host] += 1
            self.running.append(prefetch)
            self._send(prefetch)
        self._unpark(host)

    def _leave_queue(self, ticket: int) -> Prefetch:
        prefetch = self._waiting.pop(ticket)
        self._ticket_of.pop(prefetch, None)
        return prefetch

    def _unpark(self, host: str) -> None:
        """If the host has room, give its best waiting prefetch another turn."""
        if host not in self._parked or self._busy[host] >= self.limits.per_host:
            return
        parked = self._parked[host]
        while parked and parked[0][1] not in self._waiting:
            heappop(parked)
        if parked:
            heappush(self._ready, heappop(parked))
        if not parked:
            del self._parked[host]

    def _is_stale(self, prefetch: Prefetch) -> bool:
        return not self._patient and self._clock() - prefetch.time - prefetch.delay > self.limits.stale_after

    def _end(self, prefetch: Prefetch, result: Result) -> None:
        now = self._clock()
        self._settle(Outcome(prefetch, result, now, now))
