"""Plays requests and prefetches out in time, through the daemon's predictor and scheduler.

A request meets the cache when it starts, but the predictor hears of it only when it ends, in the line
that Squid would have written then. So the predictor sees nothing of the future.
"""

import math
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from heapq import heappop, heappush
from itertools import count
from operator import attrgetter
from typing import NamedTuple

from prefetchd.config.prefetch import PrefetchSettings
from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.model import Outcome, Prefetch, Request, Result, Served, Transfer
from prefetchd.predict.predictor import Predictor
from prefetchd.replay.cache import Copy, LruCache
from prefetchd.replay.demand import Ask, Demand
from prefetchd.replay.pacing import Timing, play_paced
from prefetchd.replay.trace import Numbered
from prefetchd.schedule.scheduler import Scheduler

REACTION = 0.010  # from a line's end to the prefetch leaving


@dataclass(slots=True)
class RuleUse:
    """What became of the prefetches that one rule sent to origins."""

    prefetches: int = 0
    used: int = 0
    late: int = 0
    bytes: int = 0
    served: list[int] = field(default_factory=list)  # the requests, by their index
    seconds_saved: float = 0.0  # filled in by comparison with no prefetching


class Sent(NamedTuple):
    line: int  # the one that it followed
    url: str
    delay: float
    time: float


@dataclass(slots=True)
class Record:
    """What happened in the scored part. `hits`, `waits` and `held_up` have an item for each request."""

    hits: bytearray = field(default_factory=bytearray)
    waits: "array[float]" = field(default_factory=lambda: array("d"))
    # The part of each wait in which its client was not waiting for an earlier request anyway.
    held_up: "array[float]" = field(default_factory=lambda: array("d"))
    origin_requests: int = 0
    origin_bytes: int = 0
    repeat_misses: int = 0
    already_cached: int = 0
    rules: defaultdict[tuple[str, str], RuleUse] = field(default_factory=lambda: defaultdict(RuleUse))
    decisions: list[Sent] = field(default_factory=list)


class Replay:
    def __init__(
        self, demand: Demand, cache: LruCache, predictor: Predictor | None, limits: PrefetchSettings
    ) -> None:
        self._demand, self._cache, self._predictor, self._limits = demand, cache, predictor, limits
        # Without a fixed lifetime the model follows the log as closely as it can: each request revises the
        # lifetime of the copy that it finds, and clients speed up with hits.
        self._estimated = demand.ttl is None
        self._restarts = deque(demand.restarts)
        self._scheduler = Scheduler(limits, lambda: self._now, self._send, self._settle)
        if predictor:
            self._scheduler.is_wanted = predictor.may_send
        self._now = self._next_tick = self._next_poll = -math.inf
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._record, self._index = Record(), 0
        self._latest: dict[str, Ask] = {}
        self._last_line = 0, 0.0  # its number, and when we could react to it
        self._decided_after: dict[Prefetch, tuple[int, float]] = {}

    def run(self, *, teach: bool) -> Record:
        """Warm the cache with the first part, and with `teach` the predictor too. Score the second."""
        self._overhear(iter(self._demand.overheard))
        for ask in self._demand.train:
            self._play(ask, 0 if teach else None)
            if self._predictor:
                self._predictor.recall(ask.request)
        return self._score(self._demand.test)

    def _overhear(self, lines: Iterator[Numbered]) -> None:
        """Pass these lines on as they were logged, in order of time, without a part in the cache."""

        def hear(number: int, request: Request) -> None:
            self._observe(number, request)
            self._overhear(lines)

        if line := next(lines, None):
            self._at(line[1].time, partial(hear, *line))

    def _score(self, asks: Sequence[Ask]) -> Record:
        zeros = array("d", [0.0]) * len(asks)
        record = self._record = Record(bytearray(len(asks)), zeros, zeros[:])
        waiting_until: dict[str, float] = {}  # by client

        self._restart_before(asks[0].start)
        for ask in filter(attrgetter("precached"), asks):
            self._cache.store(ask.url, Copy(asks[0].start, ask.start + max(ask.lifetime, 1), ask.size))

        def play(index: int, start: float) -> Timing:
            self._index = index
            served, wait = self._play(ask := asks[index]._replace(start=start), ask.number)
            record.hits[index], record.waits[index] = served is Served.CACHE, wait
            until = max(start, waiting_until.get(ask.request.client, start))
            record.held_up[index] = max(0.0, start + wait - until)
            waiting_until[ask.request.client] = max(until, start + wait)
            return Timing(start, start + (ask.latency if served is Served.ORIGIN else 0), start + wait)

        if self._estimated:
            play_paced(asks, play)
        else:
            for index, ask in enumerate(asks):
                play(index, ask.start)
        self._run_until(math.inf)
        return record

    def _play(self, ask: Ask, number: int | None) -> tuple[Served, float]:
        """The predictor acts on a line with a number, learns from number 0, and does not hear of None."""
        self._run_until(ask.start)
        self._restart_before(ask.start)
        self._latest[ask.url] = ask
        served, wait = self._serve(ask)
        self._cache.asked(ask.url)
        if number is not None and self._predictor:
            # The model fetches a known object whole, even for a client that then gets a 304.
            whole = ask.repeat and served is not Served.CACHE and ask.request.status == 304
            line = replace(
                ask.request,
                time=ask.start + wait,
                elapsed_ms=round(wait * 1000),
                status=200 if whole else ask.request.status,
                size=ask.size,
                served=served,
            )
            self._at(line.time, partial(self._observe, number, line))
        return served, wait

    def _restart_before(self, time: float) -> None:
        while self._restarts and self._restarts[0] < time:
            self._restarts.popleft()
            self._cache.lose_clients_copies()

    def _serve(self, ask: Ask) -> tuple[Served, float]:
        record, start = self._record, ask.start
        copy = self._cache.copies.get(ask.url)
        if not (copy and start < copy.expires and _is_right_variant(copy, ask.request)):
            lifetime = 0.0 if ask.request.status == 206 else ask.lifetime  # Squid keeps no range
            self._cache.store(ask.url, Copy(start + ask.cost, start + ask.cost + lifetime, ask.size))
            record.repeat_misses += ask.repeat and ask.lifetime > 0
            return self._from_origin(ask)
        if start < copy.begins:
            if copy.unused:
                record.rules[copy.unused.trigger, ask.url].late += 1
                copy.unused = None
            return self._from_origin(ask)
        self._cache.hit(ask.url, copy)
        if self._estimated:
            copy.expires = (start if ask.precached else copy.arrives) + ask.lifetime
        hit = copy.arrives <= start
        wait = 0.0 if hit else min(ask.cost, copy.arrives - start)
        if copy.unused:
            use = record.rules[copy.unused.trigger, ask.url]
            use.used += hit
            use.late += not hit
            use.served.append(self._index)
            copy.unused = None
        return Served.CACHE if hit else Served.SHARED, wait

    def _from_origin(self, ask: Ask) -> tuple[Served, float]:
        self._record.origin_requests += 1
        self._record.origin_bytes += ask.size
        return Served.ORIGIN, ask.cost

    def _at(self, time: float, action: Callable[[], None]) -> None:
        heappush(self._events, (time, next(self._order), action))

    def _run_until(self, now: float) -> None:
        while self._predictor and self._events and self._events[0][0] <= now:
            self._now, _, action = heappop(self._events)
            if self._now >= self._next_tick:
                self._next_tick = self._now + 1
                self._predictor.advance(self._now)
            action()
            if self._next_poll != (due := self._scheduler.next_due) < math.inf:
                self._next_poll = due
                self._at(due, self._scheduler.poll)

    def _observe(self, number: int, request: Request) -> None:
        if self._predictor:
            if number:
                self._last_line = number, self._now + REACTION
            self._react(self._predictor, self._predictor.observe(request, act=number > 0))

    def _settle(self, outcome: Outcome) -> None:
        self._decided_after.pop(outcome.prefetch, None)
        if self._predictor:
            self._react(self._predictor, self._predictor.settle(outcome))

    def _react(self, predictor: Predictor, prefetches: list[Prefetch]) -> None:
        for read in predictor.take_reads():
            self._at(self._now + REACTION, partial(self._read, predictor, read))
        withdrawals = predictor.take_withdrawals()
        if prefetches or withdrawals:
            self._decided_after |= dict.fromkeys(prefetches, self._last_line)
            self._at(self._now + REACTION, partial(self._scheduler.carry_out, prefetches, withdrawals))

    def _read(self, predictor: Predictor, read: Read) -> None:
        """There is no body, but files still wait for their index."""
        found = (copy := self._cache.copies.get(read.url)) is not None and copy.arrives <= self._now
        self._react(predictor, predictor.document_read(DocumentRead(read, self._now, found)))

    def _send(self, transfer: Transfer) -> None:
        prefetch = transfer.prefetch
        if prefetch.url not in self._latest:  # a playlist that was only overheard, so its size is unknown
            dropped = Outcome(prefetch, Result.DROPPED, self._now, self._now)
            self._at(self._now, partial(self._scheduler.finished, dropped))
            return
        number, earliest = self._decided_after[prefetch]
        on_time = self._now == earliest + prefetch.delay
        delay = prefetch.delay if on_time else self._now - earliest
        self._record.decisions.append(Sent(number, prefetch.url, delay, self._now))
        outcome = self._fetch(prefetch, self._now)
        if outcome.began and outcome.result is Result.FETCHED:
            self._at(outcome.began, partial(self._reply_began, transfer, outcome))
        self._at(outcome.ended, partial(self._scheduler.finished, outcome))

    def _reply_began(self, transfer: Transfer, outcome: Outcome) -> None:
        transfer.began, transfer.length = outcome.began, outcome.size
        if self._predictor:
            self._react(self._predictor, self._predictor.reply_began(transfer))

    def _fetch(self, prefetch: Prefetch, now: float) -> Outcome:
        record, url = self._record, prefetch.url
        if (copy := self._cache.copies.get(url)) and now < copy.expires:
            record.already_cached += 1
            ended = max(now, copy.arrives)
            return Outcome(prefetch, Result.ALREADY_CACHED, now, ended, 200, copy.size, copy.expires - ended)
        ask = self._latest[url]
        use = record.rules[prefetch.trigger, url]
        use.prefetches += 1
        use.bytes += ask.size
        record.origin_requests += 1
        record.origin_bytes += ask.size
        if ask.cost > self._limits.timeout:
            return Outcome(prefetch, Result.FAILED, now, now + self._limits.timeout, 200, ask.size)
        arrives = now + ask.cost
        self._cache.store(url, Copy(arrives, arrives + ask.lifetime, ask.size, prefetch, now + ask.latency))
        useless = Result.TOO_BIG if ask.size > self._limits.max_size else Result.UNCACHEABLE
        result = Result.FETCHED if ask.lifetime else useless
        return Outcome(prefetch, result, now, arrives, 200, ask.size, ask.lifetime, began=now + ask.latency)


def _is_right_variant(copy: Copy, request: Request) -> bool:
    """The log does not say which objects vary, so our copy counts only if we asked as the client did."""
    return not copy.unused or copy.unused.variant == request.variant
