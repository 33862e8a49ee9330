"""A program that asks for one thing after another goes faster when it gets hits, and may catch up with us."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from prefetchd.replay.demand import Ask

LONGEST_PAUSE = 0.5  # after a longer one, it is a person or a timer that sets the pace
_ROUNDING = 0.001  # of logged times
_LINES_KEPT = 32


class _Cue(NamedTuple):
    """What a request waited for: so much of an earlier one, and then a pause."""

    earlier: int
    share: float
    pause: float


def play_paced(asks: Sequence[Ask], play: Callable[[int, float], float]) -> None:
    """Calls `play` in order of time with each request's index and start. It returns the request's end."""
    starts: list[tuple[float, int]] = []
    followers: dict[int, list[tuple[int, _Cue]]] = defaultdict(list)
    latest: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_LINES_KEPT))
    for index, ask in enumerate(asks):
        if cue := _cue(ask, latest[ask.request.client], asks):
            followers[cue.earlier].append((index, cue))
        else:
            starts.append((ask.start, index))
        latest[ask.request.client].append(index)
    heapify(starts)
    while starts:
        start, index = heappop(starts)
        wait = play(index, start) - start
        for follower, cue in followers.pop(index, ()):
            heappush(starts, (start + cue.share * wait + cue.pause, follower))


def _cue(ask: Ask, earlier: deque[int], asks: Sequence[Ask]) -> _Cue | None:
    """The client's last event before it: the end of a request, or the start of one still on its way."""

    def last_event(index: int) -> float:
        end = asks[index].request.time
        return end if end <= ask.start + _ROUNDING else asks[index].start

    index = max(reversed(earlier), key=last_event, default=None)
    if index is None or ask.start - last_event(index) > LONGEST_PAUSE:
        return None
    start, end = asks[index].start, asks[index].request.time
    if end <= ask.start + _ROUNDING:
        return _Cue(index, 1.0, max(0.0, ask.start - end))
    return _Cue(index, (ask.start - start) / (end - start), 0.0)
