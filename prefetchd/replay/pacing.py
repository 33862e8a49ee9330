"""A program that asks for one thing after another goes faster when it gets hits, and may catch up with us."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Callable, Sequence
from heapq import heapify, heappop, heappush

from prefetchd.replay.demand import Ask

LONGEST_PAUSE = 0.5  # after a longer one, it is a person or a timer that sets the pace
_ROUNDING = 0.001  # of logged times
_LINES_KEPT = 64


def play_paced(asks: Sequence[Ask], play: Callable[[int, float], float]) -> None:
    """Calls `play` in order of time with each request's index and start. It returns the request's end.

    A request that began just as one of its client's had ended keeps that pause. The others keep their start.
    """
    starts: list[tuple[float, int]] = []
    followers: dict[int, list[tuple[int, float]]] = defaultdict(list)
    ends: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for index, ask in enumerate(asks):
        earlier = ends[ask.request.client]
        place = bisect_right(earlier, (ask.start + _ROUNDING, index))
        if place and (pause := ask.start - earlier[place - 1][0]) <= LONGEST_PAUSE:
            followers[earlier[place - 1][1]].append((index, max(pause, 0.0)))
        else:
            starts.append((ask.start, index))
        insort(earlier, (ask.request.time, index))
        del earlier[:-_LINES_KEPT]
    heapify(starts)
    while starts:
        start, index = heappop(starts)
        end = play(index, start)
        for follower, pause in followers.pop(index, ()):
            heappush(starts, (end + pause, follower))
