"""Plays a client forward along its path, to tell when it will ask for each step."""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from statistics import median
from typing import NamedTuple

from prefetchd.model import Request
from prefetchd.predict.speeds import Speeds
from prefetchd.predict.step import Step
from prefetchd.predict.waits import Waits

_HEAD_START = 1.25  # round trips by which our request must be ahead of the client's
_HEAD_START_TO_READ = 0.5  # even if the client misses our copy, we are ahead on all that it names
_PAUSES_KEPT = 7
_RESTING = 0.25  # seconds; a player needs less than that between segments if it is in a hurry


class Leg(NamedTuple):
    """A step, with what it costs its client."""

    step: Step
    fetch_time: float  # seconds, if it is a miss
    head_start: float  # seconds by which our request must come before the client's
    width: int  # how many such requests the client has on their way at once


class Timed(NamedTuple):
    leg: Leg
    asked_at: float  # when the client will ask for it

    def is_too_late(self, now: float) -> bool:
        return self.asked_at < now + self.leg.head_start


class Pace:
    def __init__(self, speeds: Speeds, waits: Waits, request: Request, is_player: bool) -> None:
        self.request = request  # the client's latest on this path
        self.pause = 0.0  # the client's usual idle time from one step to the next
        self.paths = 1  # that share the client's connections, as a film's picture and sound do
        self._speeds, self._waits, self._is_player = speeds, waits, is_player
        self._idle = waits.idle(request.client)
        self._pauses: deque[float] = deque(maxlen=_PAUSES_KEPT)
        self._intervals: deque[float] = deque(maxlen=_PAUSES_KEPT)

    @property
    def is_known(self) -> bool:
        return bool(self._pauses)

    @property
    def least_interval(self) -> float:
        """From one step to the next, if all were hits. A player that rests is keeping time."""
        return median(self._intervals) if self._is_player and self.pause > _RESTING else self.pause

    def follow(self, request: Request) -> None:
        self._intervals.append(request.start - self.request.start)
        idle = self._waits.idle(request.client)
        self._pauses.append(max(0.0, idle - self._idle))
        self.request, self._idle, self.pause = request, idle, median(self._pauses)

    def leg(self, step: Step) -> Leg:
        url = step.url or self.request.url
        speed, share = self._speeds.of(url), self._waits.share(url, step.variant, self.request.client)
        head_start = (_HEAD_START_TO_READ if step.names_more else _HEAD_START) * speed.round_trip
        width = max(1, round(1 / share / self.paths))
        return Leg(step, speed.fetch_time(step.facts.size or 0), head_start, width)

    def timeline(
        self, legs: Iterable[Leg], ready_at: Callable[[str], float | None], now: float
    ) -> Iterator[Timed]:
        """The client has a few requests on their way, and sends one as another ends.

        `ready_at` says when a URL will be in the cache, if it will.
        """
        request, pause = self.request, self.pause
        done: list[float] = []  # when it will have the steps so far, ascending
        not_before = request.start if self._is_player else -math.inf  # a player asks in order
        for leg in legs:
            step, fetch_time, _, width = leg
            if step.waits_for_all and done:
                not_before = done[-1] + pause
            if len(done) >= width:
                asked_at = done[-width] + pause
            else:  # all but the last of them were asked for a while ago
                asked_at = request.time + pause - (fetch_time if len(done) < width - 1 else 0)
            asked_at = max(asked_at, not_before)
            # Until its pace is seen, the history tells it.
            by_history = None if self._pauses or step.position is None else request.start + step.position
            yield Timed(leg, by_history or asked_at)
            arrives = ready_at(step.url) or asked_at + fetch_time
            # A player takes its segments in order, so one that is slow holds up those behind it.
            insort(done, max(asked_at, arrives, done[-1] if done and self._is_player else now))
