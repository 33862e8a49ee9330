"""Plays requests and prefetches out in time.

A request meets the cache when it starts, but the predictor hears of it only when it ends, in the line
that Squid would have written then. So the predictor sees nothing of the future.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import Any

from prefetchd.model import Outcome, Prefetch, Result, Served
from prefetchd.predict.predictor import Predictor
from prefetchd.replay.cache import Copy, LruCache
from prefetchd.replay.demand import LARGEST_OBJECT, Ask
from prefetchd.replay.trace import Numbered

REACTION = 0.010  # from a line's end to the prefetch leaving


@dataclass(slots=True)
class RuleUse:
    """What became of the prefetches that one rule sent to origins."""

    prefetches: int = 0
    used: int = 0
    late: int = 0
    bytes: int = 0
    seconds_saved: float = 0.0


@dataclass(slots=True)
class Record:
    """What happened in the scored part. `hits` and `waits` have an item for each request."""

    hits: bytearray = field(default_factory=bytearray)
    waits: "array[float]" = field(default_factory=lambda: array("d"))
    origin_requests: int = 0
    origin_bytes: int = 0
    repeat_misses: int = 0
    already_cached: int = 0
    rules: defaultdict[tuple[str, str], RuleUse] = field(default_factory=lambda: defaultdict(RuleUse))
    decisions: list[tuple[int, Prefetch]] = field(default_factory=list)  # each with its trigger's line


class Replay:
    def __init__(self, cache: LruCache, predictor: Predictor | None, *, estimated: bool) -> None:
        """Where lifetimes are `estimated`, each request revises that of the copy that it finds."""
        self._estimated = estimated
        self._cache = cache
        self._predictor = predictor
        self._latest: dict[str, Ask] = {}
        self._events: list[tuple[float, int, Callable[[Predictor, float, Any], None], Any]] = []
        self._order = count()
        self._record = Record()
        self._next_tick = -math.inf
        self._overheard: Iterator[Numbered] = iter(())

    def overhear(self, lines: Iterable[Numbered]) -> None:
        """Pass these lines on as they were logged, in order of time, without a part in the cache."""
        self._overheard = iter(lines)
        self._overhear_next()

    def warm(self, asks: Iterable[Ask], *, teach: bool) -> None:
        self._play(asks, self._teach if teach else None)

    def score(self, asks: Iterable[Ask]) -> Record:
        self._record = Record()
        self._play(asks, self._observe)
        self._run_until(math.inf)
        return self._record

    def _play(self, asks: Iterable[Ask], listen: Callable[[Predictor, float, Any], None] | None) -> None:
        cache, record, events = self._cache, self._record, self._events
        for ask in asks:
            start, number, url, size, cost, lifetime, repeat, request = ask
            if events and events[0][0] <= start:
                self._run_until(start)
            self._latest[url] = ask
            copy = cache.copies.get(url)
            if copy and start < copy.expires:
                cache.hit(url, copy)
                if self._estimated:
                    copy.expires = copy.arrives + lifetime
                hit = copy.arrives <= start
                wait = 0.0 if hit else min(cost, copy.arrives - start)
                served = Served.CACHE if hit else Served.SHARED
                if copy.unused:
                    use = record.rules[copy.unused.trigger, url]
                    use.used += hit
                    use.late += not hit
                    use.seconds_saved += cost - wait
                    copy.unused = None
            else:
                hit, wait, served = False, cost, Served.ORIGIN
                cache.store(url, Copy(start + cost, start + cost + lifetime, size))
                record.origin_requests += 1
                record.origin_bytes += size
                record.repeat_misses += repeat and lifetime > 0
            cache.asked(url)
            record.hits.append(hit)
            record.waits.append(wait)
            if listen and self._predictor and request.learnable:
                # The model fetches a known object whole, even for a client that then gets a 304.
                status = 200 if repeat and not hit else request.status
                end = start + wait
                line = request._replace(
                    time=end,
                    elapsed_ms=round(wait * 1000),
                    status=status,
                    size=size,
                    served=served,
                    accept_encoding=None,
                )
                heappush(events, (end, next(self._order), listen, (number, line)))

    def _run_until(self, now: float) -> None:
        events, predictor = self._events, self._predictor
        while predictor and events and events[0][0] <= now:
            time, _, handle, subject = heappop(events)
            if time >= self._next_tick:
                self._next_tick = time + 1
                predictor.advance(time)
            handle(predictor, time, subject)

    def _overhear_next(self) -> None:
        if line := next(self._overheard, None):
            heappush(self._events, (line[1].time, next(self._order), self._overhear, line))

    def _overhear(self, predictor: Predictor, time: float, line: Numbered) -> None:
        (self._observe if line[0] else self._teach)(predictor, time, line)
        self._overhear_next()

    def _teach(self, predictor: Predictor, _time: float, line: Numbered) -> None:
        predictor.observe(line[1], False)

    def _observe(self, predictor: Predictor, time: float, line: Numbered) -> None:
        for prefetch in predictor.observe(line[1]):
            self._record.decisions.append((line[0], prefetch))
            heappush(
                self._events, (time + REACTION + prefetch.delay, next(self._order), self._send, prefetch)
            )

    def _send(self, _predictor: Predictor, time: float, prefetch: Prefetch) -> None:
        record, url = self._record, prefetch.url
        copy = self._cache.copies.get(url)
        if copy and time < copy.expires:
            record.already_cached += 1
            ended = max(time, copy.arrives)
            outcome = Outcome(
                prefetch, Result.ALREADY_CACHED, time, ended, 200, copy.size, copy.expires - ended
            )
        else:
            _, _, _, size, cost, lifetime, _, _ = self._latest[url]
            self._cache.store(url, Copy(time + cost, time + cost + lifetime, size, prefetch))
            record.origin_requests += 1
            record.origin_bytes += size
            use = record.rules[prefetch.trigger, url]
            use.prefetches += 1
            use.bytes += size
            useless = Result.TOO_BIG if size > LARGEST_OBJECT else Result.UNCACHEABLE
            outcome = Outcome(
                prefetch, Result.FETCHED if lifetime else useless, time, time + cost, 200, size, lifetime
            )
        heappush(self._events, (outcome.ended, next(self._order), self._settle, outcome))

    def _settle(self, predictor: Predictor, _time: float, outcome: Outcome) -> None:
        predictor.settle(outcome)
