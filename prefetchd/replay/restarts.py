"""Finds the moments at which the logged cache lost all that it held, as when Squid restarts."""

import math
from bisect import bisect_right
from collections.abc import Iterable

from prefetchd.model import Request, Served

LOSSES_THAT_PROVE_IT = 5


def restarts(in_order: Iterable[Request]) -> list[float]:
    """No copy from before such a moment was ever a hit again, and several were misses."""
    fetched: dict[str, float] = {}
    hits: list[tuple[float, float]] = []  # from a copy's arrival to a hit on it
    lost_from: list[float] = []
    lost_by: list[float] = []
    for request in in_order:
        if request.served is Served.CACHE:
            hits.append((fetched.setdefault(request.url, request.start), request.start))
        elif request.served is Served.ORIGIN and request.status != 206:
            if request.url in fetched:
                lost_from.append(fetched[request.url])
                lost_by.append(request.start)
            fetched[request.url] = request.start
    lost_from.sort()
    found, last_hit = [], -math.inf
    for arrival, hit in [*sorted(hits), (math.inf, math.inf)]:
        losses = bisect_right(lost_from, last_hit) - bisect_right(lost_by, last_hit)
        if arrival > last_hit and losses >= LOSSES_THAT_PROVE_IT:
            found.append(last_hit)
        last_hit = max(last_hit, hit)
    return found
