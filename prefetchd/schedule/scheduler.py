"""Decides when each prefetch leaves, or that it never does."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple
from heapq import heappop, heappush
from itertools import count
from typing import Any

from prefetchd.config.prefetch import PrefetchSettings
from prefetchd.model import (
    UNLESS_SENT,
    Outcome,
    Prefetch,
    Request,
    Result,
    Served,
    Transfer,
    Withdrawal,
    host_of,
)
from prefetchd.predict.speeds import Speeds
from prefetchd.schedule.link import Link, LinkMemory
from prefetchd.schedule.rate_limits import Limit, RateLimits
from prefetchd.schedule.sample import SAMPLE_EVERY

_Turn = tuple[float, int]  # a rank, and the ticket that breaks ties


class Scheduler:
    """Each prefetch submitted leads to exactly one call of `settle`. Each `send` needs one of `finished`.

    `hang_up` is to end a transfer, with the result given. A `patient` scheduler drops and cuts off nothing
    by itself. Without `speeds` it does not measure the link, and takes it to have room.
    """

    def __init__(
        self,
        limits: PrefetchSettings,
        clock: Callable[[], float],
        send: Callable[[Transfer], None],
        settle: Callable[[Outcome], None],
        hang_up: Callable[[Transfer, Result], None] = lambda _transfer, _result: None,
        *,
        patient: bool = False,
        speeds: Speeds | None = None,
    ) -> None:
        self.limits = limits
        self.running: dict[Prefetch, Transfer] = {}
        self.may_send: Callable[[], bool] = lambda: True  # asked again whenever a prefetch has ended
        self.is_wanted: Callable[[Prefetch, float], bool] = lambda _prefetch, _now: True  # as it leaves
        self.link = Link(speeds) if speeds else None
        self.rate_limits = RateLimits(speeds or Speeds())
        self._clock, self._send, self._settle, self._patient = clock, send, settle, patient
        self._hang_up = hang_up
        self._withdrawals: list[tuple[float, int, Prefetch]] = []
        self._unhandled: deque[Withdrawal] = deque()
        self._is_polling = self._must_poll_again = False
        self._tickets = count()
        self._waiting: dict[int, Prefetch] = {}  # the heaps may still name tickets that have left it
        self._ticket_of: dict[Prefetch, int] = {}  # of those waiting
        self._ready: list[_Turn] = []
        self._delayed: list[tuple[float, _Turn]] = []
        self._parked: dict[str, list[_Turn]] = defaultdict(list)  # their host was busy or paused
        self._paused: dict[str, float] = {}
        self._busy: Counter[str] = Counter()
        self._blocked_until = math.inf  # finite while the first in line waits for room on the link
        self._paid_until = -math.inf  # when our bytes so far are within prefetch.max_bytes_per_second

    @property
    def queued(self) -> int:
        return len(self._waiting)

    @property
    def next_due(self) -> float:
        """When `poll` will next have work, unless something is submitted or ends first."""
        delayed = self._delayed[0][0] if self._delayed else math.inf
        withdrawn = self._withdrawals[0][0] if self._withdrawals else math.inf
        sample = self.link.next_sample if self.link else math.inf
        return min(delayed, withdrawn, sample, self._blocked_until, *self._paused.values())

    def submit(self, prefetch: Prefetch, rank: float = 0.0) -> None:
        """The lowest rank leaves first, and of equals the oldest."""
        self._enqueue(prefetch, rank)
        self.poll()

    def carry_out(self, prefetches: Iterable[Prefetch], withdrawals: Iterable[Withdrawal]) -> None:
        """A prefetch that is withdrawn in the same call never leaves."""
        for prefetch in prefetches:
            self._enqueue(prefetch, prefetch.place)
        self._unhandled.extend(withdrawals)
        self.poll()

    def finished(self, outcome: Outcome) -> None:
        prefetch, now = outcome.prefetch, self._clock()
        transfer, host = self.running.pop(prefetch), host_of(prefetch.url)
        if self.link:
            self.link.ended(transfer, now)
        is_local = outcome.result in (Result.ALREADY_CACHED, Result.REVALIDATED)
        self._pay((0 if is_local else outcome.size) - prefetch.size, now)
        if outcome.status == 429:
            self.rate_limits.record_refusal(prefetch.url, transfer.sent, now)
        self._busy[host] -= 1
        if not self._busy[host]:
            del self._busy[host]
        self._settle(outcome)
        self._unpark(host)
        self.poll()

    def record_request(self, request: Request) -> float:
        """Takes a client's line. Returns the seconds by which our transfers held it up."""
        if request.status == 429:
            self.rate_limits.record_refusal(request.url, request.start, request.time)
        elif request.served in (Served.ORIGIN, Served.REVALIDATED):
            self.rate_limits.record_request(request.url, request.start)
        return self.link.record_request(request) if self.link else 0.0

    def learned(self) -> dict[str, Any]:
        """What is worth keeping across a restart, as JSON."""
        link = astuple(self.link.memory) if self.link else ()
        return {"link": link, "rate_limits": dict(self.rate_limits.limits)}

    def restore(self, learned: Mapping[str, Any]) -> None:
        """Raises ValueError or TypeError if it is damaged."""
        if self.link:
            self.link.memory = LinkMemory(*map(float, learned.get("link", ())))
        for host, limit in learned.get("rate_limits", {}).items():
            self.rate_limits.limits[host] = Limit(*map(float, limit))

    def pause(self, host: str, until: float) -> None:
        self._paused[host] = until

    def drop(self, condition: Callable[[Prefetch], bool]) -> None:
        """Give up the waiting prefetches that meet `condition`."""
        for ticket in [ticket for ticket, prefetch in self._waiting.items() if condition(prefetch)]:
            if ticket in self._waiting:
                self._give_up(ticket)

    def drop_stale(self) -> None:
        self.drop(self._is_stale)

    def poll(self) -> None:
        """Send what is due. An outcome can lead back here; what it adds is left to the outer call."""
        if self._is_polling:
            self._must_poll_again = True
            return
        self._is_polling = self._must_poll_again = True
        try:
            while self._must_poll_again:
                self._must_poll_again = False
                self._poll(self._clock())
        finally:
            self._is_polling = False

    def _poll(self, now: float) -> None:
        while self._unhandled:
            self._withdraw(self._unhandled.popleft())
        while self._withdrawals and self._withdrawals[0][0] <= now:
            transfer = self.running.get(heappop(self._withdrawals)[2])
            if transfer and transfer.began is None:
                self._hang_up(transfer, Result.GAVE_WAY)
        if self.link and self.link.next_sample <= now:
            excess = self.link.sample(now)
            for transfer in () if self._patient else excess:
                self._hang_up(transfer, Result.CUT_OFF)
        while self._delayed and self._delayed[0][0] <= now:
            heappush(self._ready, heappop(self._delayed)[1])
        for host in [host for host, until in self._paused.items() if until <= now]:
            del self._paused[host]
            self._unpark(host)
        self._blocked_until = math.inf
        while self._ready and len(self.running) < self.limits.concurrency and self.may_send():
            if (prefetch := self._waiting.get(self._ready[0][1])) and not self._has_room(prefetch, now):
                self._blocked_until = self._paid_until if self._paid_until > now else now + SAMPLE_EVERY
                break
            self._take_turn(heappop(self._ready), now)
        while self.queued > self.limits.queue_size and not self._patient:
            self._give_up(next(iter(self._waiting)))

    def _enqueue(self, prefetch: Prefetch, rank: float) -> None:
        self._waiting[ticket := next(self._tickets)] = prefetch
        self._ticket_of[prefetch] = ticket
        if prefetch.delay > 0:
            heappush(self._delayed, (self._clock() + prefetch.delay, (rank, ticket)))
        else:
            heappush(self._ready, (rank, ticket))

    def _withdraw(self, withdrawal: Withdrawal) -> None:
        prefetch = withdrawal.prefetch
        if (ticket := self._ticket_of.get(prefetch)) is not None:
            self._give_up(ticket)
        elif withdrawal.even_if_begun and prefetch in self.running:
            self._hang_up(self.running[prefetch], Result.CUT_OFF)
        elif withdrawal.time != UNLESS_SENT and prefetch in self.running:
            heappush(self._withdrawals, (withdrawal.time, next(self._tickets), prefetch))

    def _has_room(self, prefetch: Prefetch, now: float) -> bool:
        if self.limits.dry_run:
            return True
        return self._paid_until <= now and (
            not self.link or self.link.has_room(prefetch.url, prefetch.size, now)
        )

    def _take_turn(self, turn: _Turn, now: float) -> None:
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
        elif self._is_stale(prefetch) or not self.is_wanted(prefetch, now):
            self._end(prefetch, Result.DROPPED)
        else:
            self._start(Transfer(prefetch, now), host)
        self._unpark(host)

    def _start(self, transfer: Transfer, host: str) -> None:
        prefetch, now = transfer.prefetch, transfer.sent
        self._busy[host] += 1
        self.running[prefetch] = transfer
        if self.link:
            self.link.started(transfer)
        self._pay(prefetch.size, now)
        self.rate_limits.record_request(prefetch.url, now)
        if interval := self.rate_limits.interval(host, now):
            self.pause(host, now + interval)
        self._send(transfer)

    def _pay(self, size: int, now: float) -> None:
        """Up to a second of the allowance can be saved up."""
        if rate := self.limits.max_bytes_per_second:
            self._paid_until = max(self._paid_until, now - 1) + size / rate
        else:
            self._paid_until = -math.inf

    def _give_up(self, ticket: int) -> None:
        prefetch = self._leave_queue(ticket)
        had_no_room = self._blocked_until < math.inf or host_of(prefetch.url) in self._paused
        self._end(prefetch, Result.LINK_FULL if had_no_room and not self._patient else Result.DROPPED)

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
