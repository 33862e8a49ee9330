"""How clients wait: one request at a time, or many at once.

A client that has 15 requests on their way waits for all of them together, so each takes a fifteenth of its
duration out of the client's time. That share tells how soon a client gets to an object, and how much a hit
saves it. Hits are too quick to overlap, so the share is learned from misses, for each kind of request.
Connections that Squid bumps are logged as they open, and so show company that the hits on them do not.
"""

import math
from bisect import bisect_right
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from prefetchd.model import Request, Served, Variant, kind_of
from prefetchd.predict.bounded import remember

_MOST_CLIENTS = _MOST_KINDS = 10_000
_LINES_KEPT = 64
_MISSES_AVERAGED = 64
LOG_RESOLUTION = 0.002  # a start is worked out from two figures, each rounded to a millisecond
_LONG_PAUSE = 0.5  # seconds; after a longer one, a person or a timer sets the pace
_NEW_JOB_AFTER = 30.0  # seconds of silence
_CHECKSUMS = (".sha1", ".sha256", ".sha512", ".md5")


@dataclass(slots=True)
class _Client:
    last_end: float
    last_miss_end: float = -math.inf
    hit_ends: deque[float] = field(default_factory=lambda: deque(maxlen=_LINES_KEPT))
    ends: deque[float] = field(default_factory=lambda: deque(maxlen=_LINES_KEPT))
    widest: int = 1  # the most requests that it has had on their way at once
    idle: float = 0.0  # seconds with no request on its way, in all
    rested_at: float = -math.inf  # when its last long pause ended


@dataclass(slots=True)
class _Misses:
    waited: float = 0.0
    elapsed: float = 0.0


@dataclass(slots=True)
class _Connections:
    """Those that a client has just opened."""

    latest: float
    unanswered: int = 0
    together: int = 0  # the most that have been unanswered at once


class Waits:
    def __init__(self) -> None:
        # How many such URLs a client asks for together. After `warm` there may be no miss to learn from.
        self.usually_at_once: Callable[[str], int] = lambda _: 1
        # All are keyed by hash, and hold no names.
        self._clients: OrderedDict[int, _Client] = OrderedDict()
        self._kinds: OrderedDict[int, _Misses] = OrderedDict()
        self._connections: OrderedDict[int, _Connections] = OrderedDict()

    def record_connection(self, connect: Request) -> None:
        opened = self._connections.get(key := hash(connect.client))
        if not (opened and opened.unanswered and connect.start < opened.latest + _LONG_PAUSE):
            opened = _Connections(connect.time)
        opened.latest, opened.unanswered = connect.time, opened.unanswered + 1
        opened.together = max(opened.together, opened.unanswered)
        remember(self._connections, key, opened, _MOST_CLIENTS)

    def record(self, request: Request) -> None:
        """Takes a client's line."""
        client = self._clients.get(key := hash(request.client))
        if not client or abs(request.start - client.last_end) > _NEW_JOB_AFTER:
            client = _Client(request.start, idle=client.idle if client else 0.0)
        remember(self._clients, key, client, _MOST_CLIENTS)
        client.idle += max(0.0, request.start - client.last_end)
        if request.start - client.last_end > _LONG_PAUSE:
            client.rested_at = request.start
        client.widest = max(client.widest, 1 + _ended_during(request, client.ends))
        if request.served is Served.CACHE:
            client.hit_ends.append(request.time)
        elif request.elapsed_ms:
            self._record_miss(request, client, request.elapsed_ms / 1000)
        client.ends.append(request.time)
        client.last_end = max(client.last_end, request.time)
        if opened := self._connections.get(key):
            if opened.unanswered and request.start < opened.latest + _LONG_PAUSE:
                opened.unanswered -= 1
            else:
                del self._connections[key]

    def opened_together(self, client: str) -> int:
        """Among how many new connections its latest request came."""
        opened = self._connections.get(hash(client))
        return opened.together if opened else 1

    def share(self, url: str, variant: Variant, client: str) -> float:
        """The part of a miss's duration by which it holds its client up."""
        if kind := self._kinds.get(_key(url, variant)):
            return max(kind.waited / kind.elapsed, 1 / _LINES_KEPT)
        return 1 / max(self.widest(client), self.usually_at_once(url))

    def widest(self, client: str) -> int:
        known = self._clients.get(hash(client))
        return known.widest if known else 1

    def has_rested_since(self, client: str, time: float) -> bool:
        known = self._clients.get(hash(client))
        return known is not None and known.rested_at > time

    def idle(self, client: str) -> float:
        """A total that only grows."""
        known = self._clients.get(hash(client))
        return known.idle if known else 0.0

    def _record_miss(self, request: Request, client: _Client, elapsed: float) -> None:
        alone = min(elapsed, max(0.0, request.time - client.last_miss_end))
        client.last_miss_end = max(client.last_miss_end, request.time)
        kind = self._kinds.get(key := _key(request.url, request.variant)) or _Misses()
        fading = 1 - 1 / _MISSES_AVERAGED
        kind.waited = fading * kind.waited + alone / (1 + _ended_during(request, client.hit_ends))
        kind.elapsed = fading * kind.elapsed + elapsed
        remember(self._kinds, key, kind, _MOST_KINDS)


def _key(url: str, variant: Variant) -> int:
    """A checksum is asked for as its file is: Maven takes POMs one at a time, and jars side by side."""
    return hash((kind_of(url.rpartition(".")[0] if url.endswith(_CHECKSUMS) else url), variant))


def _ended_during(request: Request, ends: deque[float]) -> int:
    return len(ends) - bisect_right(ends, request.start + LOG_RESOLUTION)
