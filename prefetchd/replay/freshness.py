"""Estimates from Squid's result tags how long each object stays fresh.

A hit shows that an object kept at least as long as its copy's age, and a miss that it did not. Between
those bounds the estimate is the median for objects of its content type. Only earlier lines are used.
"""

from bisect import bisect_left
from dataclasses import dataclass

_MINUTE, _HOUR, _DAY = 60.0, 3600.0, 86400.0
LIFETIMES = (
    *(0.0, 2.0, 5.0, 10.0, 20.0, 30.0),
    *(n * _MINUTE for n in (1, 2, 3, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 4, 8, 12)),
    *(n * _DAY for n in (1, 2, 3, 7, 30)),
)
_BEYOND = len(LIFETIMES)
_MOST_TYPES = 64


@dataclass(slots=True)
class _Lifespan:
    fetched: float
    kept: int = 0  # index of the shortest lifetime that explains its hits
    lost: int = _BEYOND  # and of the shortest that a miss rules out


class _Survival:
    """The share of repeat requests that were hits, by the age of the copy."""

    def __init__(self) -> None:
        self._hits, self._requests = [0] * _BEYOND, [0] * _BEYOND
        self._count = self._next_fit = 0
        self._shares = [1.0] * _BEYOND + [0.0]

    def add(self, age: int, hit: bool) -> None:
        self._hits[age] += hit
        self._requests[age] += 1
        self._count += 1
        if self._count > self._next_fit:
            self._next_fit = self._count + min(self._count // 8, 1000)
            self._fit()

    def median(self, kept: int, lost: int) -> float:
        shares = self._shares
        middle = (shares[kept] + shares[lost]) / 2
        while kept + 1 < lost and shares[kept + 1] >= middle:
            kept += 1
        return LIFETIMES[kept]

    def _fit(self) -> None:
        """Pool neighbouring ages until the share never rises with age."""
        pools: list[tuple[int, int, int]] = []
        for age in range(1, _BEYOND):
            first, hits, requests = age, self._hits[age], self._requests[age]
            while pools and hits * pools[-1][2] >= pools[-1][1] * requests:
                first, more_hits, more_requests = pools.pop()
                hits, requests = hits + more_hits, requests + more_requests
            pools.append((first, hits, requests))
        for first, hits, requests in pools:
            self._shares[first:_BEYOND] = [hits / requests] * (_BEYOND - first)


class Lifetimes:
    def __init__(self) -> None:
        self._copies: dict[str, _Lifespan] = {}
        self._types: dict[str | None, _Survival] = {None: _Survival()}

    def has_seen(self, url: str) -> bool:
        return url in self._copies

    def typical(self, content_type: str | None) -> float:
        return (self._types.get(content_type) or self._types[None]).median(0, _BEYOND)

    def after(self, url: str, content_type: str | None, start: float, end: float, hit: bool) -> float:
        """Learn from one request, and return the object's lifetime in seconds; 0 if it is not cacheable."""
        if content_type not in self._types and len(self._types) < _MOST_TYPES:
            self._types[content_type] = _Survival()
        survival = self._types.get(content_type) or self._types[None]
        copy = self._copies.get(url)
        if copy is None:
            # A copy that is older than the log was cacheable, at least.
            copy = self._copies[url] = _Lifespan(end, kept=int(hit))
        elif start >= copy.fetched:
            age = min(max(bisect_left(LIFETIMES, start - copy.fetched), 1), _BEYOND - 1)
            survival.add(age, hit)
            if hit:
                copy.kept = max(copy.kept, age)
                if copy.lost <= age:
                    copy.lost = _BEYOND
            else:
                copy.fetched = end
                # A miss at an age that has had hits is a reload or an eviction.
                if age > copy.kept:
                    copy.lost = min(copy.lost, age)
        return survival.median(copy.kept, copy.lost)
