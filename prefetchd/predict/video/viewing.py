"""One viewer on one track: where they are, how fast they go, and how far ahead of them to fetch."""

import math
from collections import deque
from statistics import median

from prefetchd.model import Request, Served
from prefetchd.predict.video.streams import Place

FIRST_WINDOW, SEGMENTS_A_LINE, WIDEST_WINDOW = 3, 12, 32  # segments
_TRIAL = 4  # segments that a player may take of a rendition, and then stay with its first
_FETCHES_AHEAD = 3  # the window lasts the viewer this many times as long as a fetch takes
_OUT_OF_ORDER = 3  # segments by which a line may be off without being a seek
_FETCH_TIME_IF_UNTOLD = 0.2
_LOG_RESOLUTION = 0.001


class Viewing:
    def __init__(self, request: Request, place: Place, *, on_trial: bool) -> None:
        self.request, self.place, self._on_trial = request, place, on_trial
        self.streak = 1  # segments taken with no seek
        self.size = request.object_size
        self.offered: set[str] = set()  # listed URLs ahead
        self._fetch_time = _FETCH_TIME_IF_UNTOLD
        self._pauses: deque[float] = deque(maxlen=3)  # negative if requests overlap
        self._time(request)

    @property
    def pause(self) -> float:
        """Between the end of one segment and the request for the next. A player starts in a hurry."""
        return max(median(self._pauses or [0.0]), _LOG_RESOLUTION)

    @property
    def imminent(self) -> int:
        """How many of the next segments the viewer will ask for before we could have them."""
        if self.pause > self._fetch_time:
            return 0
        return 2 if min(self._pauses, default=-math.inf) < -_LOG_RESOLUTION else 1

    @property
    def window(self) -> tuple[str, ...]:
        """The listed URLs that should be on their way."""
        earned = FIRST_WINDOW + SEGMENTS_A_LINE * (self.streak - 1)
        if self._on_trial and self.streak <= _TRIAL:
            earned = FIRST_WINDOW if self.streak > 1 else 0
        for_pace = 1 + math.ceil(_FETCHES_AHEAD * self._fetch_time / self.pause)
        first = self.place.number + 1
        return self.place.segments[first : first + min(earned, for_pace, WIDEST_WINDOW)]

    def follow(self, request: Request, place: Place) -> bool:
        """Take the viewer's next line. False if it is a seek."""
        # By URL, since a live playlist numbers its segments afresh.
        near = place.segments[max(0, place.number - _OUT_OF_ORDER) : place.number + _OUT_OF_ORDER]
        if self.place.url not in near:
            return False
        self._pauses.append(request.start - self.request.time)
        self._time(request)
        self.request, self.size = request, request.object_size or self.size
        self.offered.discard(place.url)
        self.streak += place.url != self.place.url
        if near.index(place.url) > near.index(self.place.url):
            self.place = place
        return True

    def _time(self, request: Request) -> None:
        if request.served is Served.ORIGIN and request.elapsed_ms:
            self._fetch_time = request.elapsed_ms / 1000
