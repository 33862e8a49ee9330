"""One client who plays something: the playlists that they opened, and the tracks that they are on."""

from collections import deque

from prefetchd.documents.kinds import Format, playlist_format
from prefetchd.model import Request
from prefetchd.sources.video.streams import Place
from prefetchd.sources.video.viewing import Viewing

_MOST_TRACKS = _MOST_PLAYLISTS = _EARLY_LINES = 8


class Viewer:
    def __init__(self, seen: float) -> None:
        self.viewings: list[Viewing] = []
        self.early_lines: deque[Request] = deque(maxlen=_EARLY_LINES)  # their playlist may not be read yet
        self.seen = seen
        self.idle = 0.0  # seconds between its requests, in all
        self.longest_streak = 0
        self.is_opening = False  # its last line was for a playlist
        self._playlists: list[str] = []  # the latest that it asked for in a row

    def note(self, request: Request) -> None:
        self.idle += max(0.0, request.start - self.seen)
        self.seen = max(self.seen, request.time)  # an early line is placed late

    def open(self, request: Request) -> list[str]:
        """Takes a line for a playlist. Returns those that came in a row, with this one last."""
        earlier = self._playlists[-_MOST_PLAYLISTS:] if self.is_opening else []
        self._playlists = [*(url for url in earlier if url != request.url), request.url]
        self.is_opening = True
        return self._playlists

    def may_be_choosing_from(self, request: Request) -> bool:
        """Whether this playlist may only list other playlists, which the next line would show."""
        is_hls = playlist_format(request.url, request.content_type) is Format.HLS
        return is_hls and self.is_opening and self._playlists == [request.url]

    def may_hurry(self, place: Place) -> bool:
        """Whether it may ask for two segments at once as it begins here. It first tries any other tracks."""
        has_one_track = len(self._playlists[1:]) <= 1 and len(place.stream.playlist.tracks) == 1
        return has_one_track or any(viewing.overlaps for viewing in self.viewings)

    def begin(self, new: Viewing) -> Viewing | None:
        """Returns the viewing that it replaces: after a seek the one on its track, or else the stalest."""
        old = next((each for each in self.viewings if each.place.is_on_track_of(new.place)), None)
        if not old and len(self.viewings) < _MOST_TRACKS:
            self.viewings.append(new)
            return None
        old = old or min(self.viewings, key=lambda each: each.request.time)
        self.viewings[self.viewings.index(old)] = new
        return old

    def first_track(self, *, playlists_awaited: bool) -> Viewing | None:
        """None while it may be one whose playlist is still on its way."""
        first = min(self.viewings, key=lambda viewing: viewing.began)
        earlier = playlists_awaited and any(line.start < first.began for line in self.early_lines)
        return None if earlier else first
