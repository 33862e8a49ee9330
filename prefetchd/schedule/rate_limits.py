"""The pace at which we may ask an origin that limits requests, learned from its refusals."""

import math
from collections import OrderedDict, deque
from typing import NamedTuple

import xxhash

from prefetchd.model import host_of
from prefetchd.predict.bounded import remember
from prefetchd.predict.speeds import Speeds

REMEMBERED_FOR = 24 * 3600.0
_MOST_HOSTS = 1000
_REQUESTS_KEPT = 256
_SLOWEST = 0.5  # requests a second; a lower limit than this is left to the back-off


class Limit(NamedTuple):
    rate: float  # of our requests, a second
    since: float


class RateLimits:
    def __init__(self, speeds: Speeds) -> None:
        self.limits: OrderedDict[str, Limit] = OrderedDict()  # by a digest of the host, since they are saved
        self._speeds = speeds
        self._starts: OrderedDict[str, deque[float]] = OrderedDict()  # by host, ours and clients'

    def record_request(self, url: str, start: float) -> None:
        if (starts := self._starts.get(host := host_of(url))) is None:
            remember(self._starts, host, starts := deque(maxlen=_REQUESTS_KEPT), _MOST_HOSTS)
        starts.append(start)

    def record_refusal(self, url: str, start: float, now: float) -> None:
        """A request that began at `start` was answered with 429."""
        known = self._limit(host := host_of(url), now)
        if known and start < known.since:
            return  # it was on its way when we learned of the limit
        allowed = sum(start - 1 < each < start for each in self._starts.get(host, ()))
        # A client that does not pause must still get through. An origin may also allow a first burst on top
        # of its rate, so we take only half of the rest.
        rate = (allowed - 1 / max(self._speeds.of(url).round_trip, 0.001)) / 2
        limit = Limit(max(min(rate, known.rate / 2 if known else math.inf), _SLOWEST), now)
        remember(self.limits, _digest(host), limit, _MOST_HOSTS)

    def interval(self, host: str, now: float) -> float:
        """The seconds to leave between two of our requests."""
        return 1 / limit.rate if self.limits and (limit := self._limit(host, now)) else 0.0

    def _limit(self, host: str, now: float) -> Limit | None:
        limit = self.limits.get(_digest(host))
        return limit if limit and now < limit.since + REMEMBERED_FOR else None


def _digest(host: str) -> str:
    return xxhash.xxh32_hexdigest(host.encode())
