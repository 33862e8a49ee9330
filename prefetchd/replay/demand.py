"""What clients ask for, in the order in which they start: the part of a replay that no strategy changes."""

from collections.abc import Iterable
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

from prefetchd.model import REDIRECTS, Request, Served, host_of
from prefetchd.replay.freshness import Lifetimes
from prefetchd.replay.restarts import restarts
from prefetchd.replay.trace import Numbered, Trace

ASSUMED_TTL = 300.0
ASSUMED_FETCH_TIME = 0.2  # for logs with no durations
LARGEST_OBJECT = 4 << 20
_LONGEST_WORK = 1.0  # seconds between two requests of a program
_SIZE_SLACK = 1024  # logged sizes include headers, which vary


class Ask(NamedTuple):
    start: float
    number: int
    url: str
    size: int
    cost: float  # seconds that a miss takes
    lifetime: float  # 0 for an object that is never cached
    repeat: bool  # some client asked for it before
    request: Request
    precached: bool = False  # a logged hit on a copy that the log did not see arrive
    latency: float = 0.0  # the part of `cost` before the reply begins
    work: float = 0.0  # the least that a client has taken to come to this URL from a hit


class Demand(NamedTuple):
    train: list[Ask]
    test: list[Ask]
    overheard: list[Numbered]  # redirects and reads in parts, as they end; those of `train` have number 0
    ttl: float | None  # None if lifetimes were estimated from result tags
    restarts: list[float]
    logged_hit_ratio: float | None  # of the test part, if the log has any hit


def demand_of(trace: Trace, ttl: float | None) -> Demand:
    """With a `ttl`, result tags are not used."""
    # Squid keeps nothing from a request for a range, so a log of players has no hits to show.
    tagged = any(r.served is Served.CACHE or (r.learnable and r.status == 206) for r in trace.train)
    if ttl is None and not tagged:
        ttl = ASSUMED_TTL
    # A Squid for packages keeps larger objects than the default, and its hits show it.
    hits = (request for request in trace.train if request.served is Served.CACHE) if ttl is None else ()
    objects = _Objects(ttl, max([LARGEST_OBJECT, *(_SIZE_SLACK + (hit.size or 0) for hit in hits)]))
    train, test = objects.asks(enumerate(trace.train, 1)), objects.asks(trace.test)
    logged_hits = sum(ask.request.served is Served.CACHE for ask in test)
    lines = chain(((0, request) for request in trace.train), trace.test)
    overheard = [line for line in lines if line[1].status in REDIRECTS or line[1].in_parts]
    overheard.sort(key=lambda line: line[1].time)
    emptied = restarts(ask.request for ask in chain(train, test)) if ttl is None else []
    logged_hit_ratio = logged_hits / len(test) if test and (tagged or logged_hits) else None
    return Demand(train, test, overheard, ttl, emptied, logged_hit_ratio)


class _Objects:
    def __init__(self, ttl: float | None, largest: int) -> None:
        self._ttl = ttl
        self._largest = largest
        self._lifetimes = Lifetimes()
        self._sizes: dict[str, int] = {}
        self._costs: dict[str, float] = {}
        self._quickest: dict[str, float] = {}  # of each host's misses, which is about its round trip
        self._last: dict[str, Request] = {}  # by client
        self._work: dict[str, float] = {}  # by URL
        self._usual_cost = ASSUMED_FETCH_TIME

    def asks(self, lines: Iterable[Numbered]) -> list[Ask]:
        counted = [(r.start, number, r) for number, r in lines if r.learnable]
        counted.sort(key=itemgetter(0))
        asks, sizes = [], self._sizes
        for start, number, request in counted:
            url = request.url
            repeat = url in sizes
            size = sizes[url] = sizes[url] if repeat and request.object_size is None else request.size or 0
            cost = ASSUMED_FETCH_TIME if request.elapsed_ms is None else request.elapsed_ms / 1000
            precached, latency, work = False, 0.0, 0.0
            if self._ttl is None:
                precached = request.served is Served.CACHE and not self._lifetimes.has_seen(url)
                cost, lifetime = self._from_tags(request, start, cost)
                latency = min(cost, self._quickest.get(host_of(url), 0.0))
                work = self._work_before(request)
            else:
                lifetime = 0.0 if url.endswith("?") or "/cgi-bin/" in url else self._ttl
            if size > self._largest:
                lifetime = 0.0
            asks.append(
                Ask(start, number, url, size, cost, lifetime, repeat, request, precached, latency, work)
            )
        return asks

    def _work_before(self, request: Request) -> float:
        """A client does some of its own work while it waits, which shows only where it had no wait."""
        last, self._last[request.client] = self._last.get(request.client), request
        if last and last.served is Served.CACHE and (gap := request.start - last.start) < _LONGEST_WORK:
            self._work[request.url] = min(gap, self._work.get(request.url, gap))
        return self._work.get(request.url, 0.0)

    def _from_tags(self, request: Request, start: float, elapsed: float) -> tuple[float, float]:
        url, served = request.url, request.served
        cached = served in (Served.CACHE, Served.SHARED)
        # The time of a hit says nothing about what a miss would have cost.
        if cached:
            cost = self._costs.get(url, self._usual_cost)
        else:
            cost = self._costs[url] = elapsed
            if served is Served.ORIGIN and request.elapsed_ms and not request.aborted:
                self._quickest[host_of(url)] = min(elapsed, self._quickest.get(host_of(url), elapsed))
            self._usual_cost += (min(elapsed, 4 * self._usual_cost + 0.01) - self._usual_cost) / 50
        # Many objects hide behind one stripped query, so the model cannot follow them.
        if url.endswith("?"):
            return elapsed, 0.0
        if request.status == 206 and not cached:
            return cost, self._lifetimes.typical(request.content_type)
        return cost, self._lifetimes.after(url, request.content_type, start, request.time, cached)
