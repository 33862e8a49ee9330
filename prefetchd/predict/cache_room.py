"""How many bytes one client can have waiting in the cache without losing them. Evictions teach it."""

import math
from collections import OrderedDict

from prefetchd.model import host_of
from prefetchd.predict.bounded import remember

_DOUBLES_EVERY = 120.0  # seconds with no eviction
_MOST_HOSTS = 10_000


class CacheRoom:
    def __init__(self) -> None:
        self._by_host: OrderedDict[str, tuple[float, float]] = OrderedDict()  # bytes, since a time

    def of(self, url: str, now: float) -> float:
        if not (self._by_host and (known := self._by_host.get(host_of(url)))):
            return math.inf
        size, since = known
        return size * math.pow(2, min((now - since) / _DOUBLES_EVERY, 64))

    def record_eviction(self, url: str, bytes_ahead: int, now: float) -> None:
        remember(self._by_host, host_of(url), (min(self.of(url, now), bytes_ahead) / 2, now), _MOST_HOSTS)
