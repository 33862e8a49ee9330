"""One viewer on one track: where they are, how fast they go, and how far ahead of them to fetch."""

import math
from collections import deque
from statistics import median

from prefetchd.model import Request, Served
from prefetchd.sources.video.audience import LEAST_CHANCE, Audience
from prefetchd.sources.video.streams import Place
from prefetchd.sources.video.trial import TRIAL

FIRST_WINDOW, SEGMENTS_A_LINE, WIDEST_WINDOW = 3, 12, 32  # segments
_SOUND_SHARE = 1 / 8  # a track with segments so much smaller is played along, and is no rival
_FETCHES_AHEAD = 3  # the window lasts the viewer this many times as long as a fetch takes
_OUT_OF_ORDER = 3  # segments by which a line may be off without being a seek
_FETCH_TIME_IF_UNTOLD = 0.2
_LOG_RESOLUTION = 0.001


class Viewing:
    def __init__(
        self, request: Request, place: Place, idle: float, audience: Audience, *, may_hurry: bool
    ) -> None:
        """`idle` is the viewer's seconds so far with no request on any track."""
        self.request, self.place = request, place
        self.began = request.start
        self.passed_over = 0  # the viewer's lines on other tracks since the last on this one
        self.streak = 1  # segments taken with no seek
        self.size = request.object_size
        self.offered: set[str] = set()  # listed URLs ahead
        self._fetch_time = _FETCH_TIME_IF_UNTOLD
        self._gaps: deque[float] = deque(maxlen=3)  # from a segment's end to the next one's start
        self._audience, self._follows_stayers = audience, audience.has_stayers
        self._may_hurry = may_hurry
        self.overlaps = False  # it has asked for a segment before the last one had ended
        self._idle = deque([idle], maxlen=3)  # at its last lines
        self._time(request)

    @property
    def gap(self) -> float:
        return max(median(self._gaps or [0.0]), 0.0)

    @property
    def imminent(self) -> int:
        """How many of the next segments the viewer will ask for before we could have them."""
        if self.gap > self._fetch_time:
            return 0
        return 2 if self.overlaps or (self._may_hurry and not self._gaps) else 1

    def window(self, first_track: "Viewing | None") -> tuple[str, ...]:
        """The listed URLs that should be on their way."""
        earned = self._earned(first_track is not self and not self._is_sound_of(first_track))
        pause = (self._idle[-1] - self._idle[0]) / max(len(self._idle) - 1, 1)
        for_pace = 1 + math.ceil(_FETCHES_AHEAD * self._fetch_time / max(pause, _LOG_RESOLUTION))
        first = self.place.number + 1
        return self.place.segments[first : first + min(earned, for_pace, WIDEST_WINDOW)]

    def follow(self, request: Request, place: Place, idle: float) -> bool:
        """Take the viewer's next line. False if it is a seek."""
        # By URL, since a live playlist numbers its segments afresh.
        near = place.segments[max(0, place.number - _OUT_OF_ORDER) : place.number + _OUT_OF_ORDER]
        if self.place.url not in near:
            return False
        self._gaps.append(request.start - self.request.time)
        self.overlaps |= self._gaps[-1] < -_LOG_RESOLUTION
        self._idle.append(idle)
        self._time(request)
        self.request, self.size = request, request.object_size or self.size
        self.offered.discard(place.url)
        self.streak += place.url != self.place.url and not request.aborted
        if near.index(place.url) > near.index(self.place.url):
            self.place = place
        return True

    def _earned(self, is_rival: bool) -> int:
        """A player soon drops a rival of the rendition that it began with."""
        if self._follows_stayers:
            lines = 0 if is_rival and self.streak <= TRIAL else self.streak - 1
            return FIRST_WINDOW + SEGMENTS_A_LINE * lines
        if self.streak > TRIAL:
            return SEGMENTS_A_LINE * (self.streak - TRIAL)
        if is_rival:
            return TRIAL - self.streak if self._audience.chance(1, TRIAL) >= LEAST_CHANCE else 0
        # A hit on the one segment past the trial shows at once that the viewer stays.
        return min(FIRST_WINDOW, TRIAL + 1 - self.streak)

    def _is_sound_of(self, picture: "Viewing | None") -> bool:
        if self.streak == 1:
            return False  # a track may begin with a small header
        return bool(picture and self.size and picture.size and self.size < picture.size * _SOUND_SHARE)

    def _time(self, request: Request) -> None:
        if request.served is Served.ORIGIN and request.elapsed_ms:
            self._fetch_time = request.elapsed_ms / 1000
