"""The playlists that were read lately, in bounded memory."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

from prefetchd.documents.kinds import playlist_format
from prefetchd.documents.messages import Playlist
from prefetchd.model import Request
from prefetchd.parsing.links import MOST_LINK_TEXT, MOST_LINKS

MOST_STREAMS = 2000
MOST_SEGMENTS, MOST_TEXT = 2 * MOST_LINKS, 2 * MOST_LINK_TEXT  # of all streams together


@dataclass(slots=True, eq=False)
class Stream:
    url: str
    playlist: Playlist
    read_at: float
    hopeless: bool = False  # its segments cannot be prefetched


class Place(NamedTuple):
    stream: Stream
    track: int
    number: int

    @property
    def segments(self) -> tuple[str, ...]:
        return self.stream.playlist.tracks[self.track]

    @property
    def url(self) -> str:
        return self.segments[self.number]

    def is_on_track_of(self, other: "Place") -> bool:
        return (self.stream.url, self.track) == (other.stream.url, other.track)


class Streams:
    def __init__(self) -> None:
        self.enabled = False
        self._by_url: OrderedDict[str, Stream] = OrderedDict()  # the longest unwatched first
        self._places: dict[str, Place] = {}
        self._segments = self._text = 0

    def get(self, url: str) -> Stream | None:
        return self._by_url.get(url)

    def place_of(self, url: str) -> Place | None:
        """A player may add a token of its own to the URL that is listed."""
        place = self._places and (self._places.get(url) or self._places.get(url.partition("?")[0]))
        if place:
            self._by_url.move_to_end(place.stream.url)
        return place or None

    def is_whole_file(self, request: Request) -> bool:
        """Whether a 206 was for all of an object, where the log has no Range to say so."""
        return self.enabled and bool(
            self.place_of(request.url) or playlist_format(request.url, request.content_type)
        )

    def add(self, url: str, playlist: Playlist, now: float) -> None:
        hopeless = url in self._by_url and self._remove(url).hopeless and playlist.live
        self._by_url[url] = stream = Stream(url, playlist, now, hopeless)
        for track, segments in enumerate(playlist.tracks):
            self._places.update((segment, Place(stream, track, n)) for n, segment in enumerate(segments))
        self._count(playlist, 1)
        while len(self._by_url) > MOST_STREAMS or self._segments > MOST_SEGMENTS or self._text > MOST_TEXT:
            self._remove(next(iter(self._by_url)))

    def _remove(self, url: str) -> Stream:
        stream = self._by_url.pop(url)
        for segments in stream.playlist.tracks:
            for segment in segments:
                if (place := self._places.get(segment)) and place.stream is stream:
                    del self._places[segment]
        self._count(stream.playlist, -1)
        return stream

    def _count(self, playlist: Playlist, sign: int) -> None:
        self._segments += sign * sum(map(len, playlist.tracks))
        self._text += sign * sum(sum(map(len, track)) for track in playlist.tracks)
