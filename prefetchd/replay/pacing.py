"""A program that asks for one thing after another goes faster when it gets hits, and may catch up with us."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from prefetchd.replay.demand import Ask

LONGEST_PAUSE = 0.5  # after a longer one, it is a person or a timer that sets the pace
_ROUNDING = 0.001  # of logged times
_LINES_KEPT = 32


class Timing(NamedTuple):
    """When a request was made, when its reply began, and when that ended."""

    start: float
    headers: float
    end: float


class _Played(NamedTuple):
    logged: Timing
    replayed: Timing


def play_paced(asks: Sequence[Ask], play: Callable[[int, float], Timing]) -> None:
    """Calls `play` in order of time with each request's index and start. Each client keeps its order."""
    coming: dict[str, deque[int]] = defaultdict(deque)
    for index, ask in enumerate(asks):
        coming[ask.request.client].append(index)
    played: dict[str, deque[_Played]] = defaultdict(lambda: deque(maxlen=_LINES_KEPT))
    starts = [(asks[indexes[0]].start, indexes.popleft()) for indexes in coming.values()]
    heapify(starts)
    while starts:
        start, index = heappop(starts)
        ask, client = asks[index], asks[index].request.client
        logged = Timing(ask.start, min(ask.start + ask.latency, ask.request.time), ask.request.time)
        played[client].append(_Played(logged, play(index, start)))
        if coming[client]:
            index = coming[client].popleft()
            work = min(asks[index].work, asks[index].start - ask.start)
            heappush(starts, (max(start + work, _moved(asks[index].start, played[client])), index))


def _moved(start: float, earlier: deque[_Played]) -> float:
    """A request still waits for all that its client had seen happen before it, and then for as long."""
    seen = [pair for each in earlier for pair in zip(*each, strict=True) if pair[0] <= start + _ROUNDING]
    logged, replayed = map(max, zip(*seen, strict=True))
    return start if start - logged > LONGEST_PAUSE else replayed + max(0.0, start - logged)
