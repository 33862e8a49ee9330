"""A program that asks for one thing after another goes faster when it gets hits, and may catch up with us."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from prefetchd.replay.demand import Ask

LONGEST_PAUSE = 0.5  # after a longer one, it is a person or a timer that sets the pace
_ROUNDING = 0.001  # of logged times


class Timing(NamedTuple):
    """When a request was made, when its reply began, and when that ended."""

    start: float
    headers: float
    end: float


@dataclass(slots=True)
class _Client:
    # The moments of its requests that lie after its latest start, each as logged and as replayed.
    coming: list[tuple[float, float]] = field(default_factory=list)
    # The latest of those before it.
    logged: float = -math.inf
    replayed: float = -math.inf

    def moved(self, start: float) -> float:
        """A request still waits for all that its client had seen happen before it, and then for as long."""
        while self.coming and self.coming[0][0] <= start + _ROUNDING:
            logged, replayed = heappop(self.coming)
            self.logged, self.replayed = max(self.logged, logged), max(self.replayed, replayed)
        pause = start - self.logged
        return start if pause > LONGEST_PAUSE else self.replayed + max(0.0, pause)


def play_paced(asks: Sequence[Ask], play: Callable[[int, float], Timing]) -> None:
    """Calls `play` in order of time with each request's index and start. Each client keeps its order."""
    coming: dict[str, deque[int]] = defaultdict(deque)
    for index, ask in enumerate(asks):
        coming[ask.request.client].append(index)
    clients: dict[str, _Client] = defaultdict(_Client)
    starts = [(asks[indexes[0]].start, indexes.popleft()) for indexes in coming.values()]
    heapify(starts)
    while starts:
        start, index = heappop(starts)
        ask, client = asks[index], asks[index].request.client
        logged = Timing(ask.start, min(ask.start + ask.latency, ask.request.time), ask.request.time)
        for moment in zip(logged, play(index, start), strict=True):
            heappush(clients[client].coming, moment)
        if coming[client]:
            index = coming[client].popleft()
            work = min(asks[index].work, asks[index].start - ask.start)
            heappush(starts, (max(start + work, clients[client].moved(asks[index].start)), index))
        else:
            del clients[client]
