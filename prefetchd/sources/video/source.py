"""Lays out the segments ahead of each viewer. It needs no history.

A query may be a viewer's token. It goes only into that viewer's segments, once Squid has shown that it caches
such URLs, and the prefetch is marked private.
"""

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from prefetchd.documents.kinds import Format, is_segment, playlist_format
from prefetchd.documents.messages import DocumentRead, Playlist, Read
from prefetchd.model import WHOLE_RANGE, Outcome, Request, Result, Served, UrlFacts, host_of
from prefetchd.predict.bounded import remember
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.lookahead import MOST_STEPS, Path
from prefetchd.predict.source import Context, Source
from prefetchd.predict.step import SIZE_IF_UNKNOWN, Step
from prefetchd.sources.video.streams import Place, Streams

MOST_VIEWERS = MOST_HOSTS = 5000
LEFT_AFTER = 60.0  # seconds of silence
_MOST_PLAYLISTS = _EARLY_LINES = 8  # of one viewer
_SWITCHED_AFTER = 6  # lines on other tracks
_UNPLAYED_FOR = 3  # lines on other tracks, after which a playlist is not about to be played
_OUT_OF_ORDER = 3  # segments by which a line may be off without being a seek
_CHANCE = 0.95  # that a viewer takes a segment within the lookahead's reach
_REREAD_AFTER = 600.0  # seconds for which the playlist of a finished film is believed
_HOPELESS = (Result.UNCACHEABLE, Result.TOO_BIG, Result.SETS_COOKIE, Result.DENIED)


@dataclass(slots=True, eq=False)
class _Track:
    """Where one viewer is in one rendition, or in the sound."""

    place: Place
    size: int | None
    path: Path = field(init=False)
    passed_over: int = 0  # the viewer's lines on other tracks since the last on this one


@dataclass(slots=True)
class _Viewer:
    seen: float
    tracks: list[_Track] = field(default_factory=list)
    # The playlists that it has just opened, each with the segments that it has taken from others since.
    unplayed: OrderedDict[str, int] = field(default_factory=OrderedDict)
    # Their playlist may not be read yet.
    early_lines: deque[Request] = field(default_factory=lambda: deque(maxlen=_EARLY_LINES))
    # The playlists that it opened before we started.
    unread: OrderedDict[str, Request] = field(default_factory=OrderedDict)


class VideoSource(Source):
    name = "video"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.streams = Streams()
        self._viewers: OrderedDict[str, _Viewer] = OrderedDict()  # the longest silent first
        self._awaited: dict[str, Request] = {}  # playlists on their way, each with the line that named it
        self._caches_queries: OrderedDict[str, bool] = OrderedDict()  # by host

    def context_changed(self) -> None:
        self.streams.enabled = self.context.reads.possible and self.context.settings.documents.video

    def is_public(self, url: str) -> bool:
        is_playlist = playlist_format(url, None) is not None
        return is_playlist or is_segment(url, None) or self.streams.place_of(url) is not None

    def is_whole_file(self, request: Request) -> bool:
        return self.streams.is_whole_file(request)

    def recall(self, request: Request) -> None:
        if (
            self.streams.enabled
            and request.status in (200, 206, 304)
            and playlist_format(request.url, request.content_type)
        ):
            remember(self._viewer(request).unread, request.url, request, _MOST_PLAYLISTS)
        elif request.client in self._viewers:
            self._viewer(request)

    def propose(self, request: Request, offer: Offer) -> bool:
        if not (self.streams.enabled and request.learnable):
            return False
        if place := self.streams.place_of(request.url):
            self.context.lookahead.claim(request)
            self._follow(request, place).path.lead(request.time)
            return not place.stream.hopeless
        if playlist_format(request.url, request.content_type):
            self.context.lookahead.claim(request)
            self._open(request)
        else:
            self._keep_for_later(request)
        return False

    def part_read(self, request: Request, offer: Offer) -> None:
        if request.range is None:  # its playlist may yet show that it is a whole file
            self._keep_for_later(replace(request, range=WHOLE_RANGE))

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        url = event.read.url
        if event.read.format is None and event.found:
            remember(self._caches_queries, host_of(url), True, MOST_HOSTS)
        if event.read.format not in (Format.HLS, Format.DASH) or url not in self._awaited:
            return
        request = self._awaited.pop(url)
        if event.found:
            # A bad playlist is kept as an empty one, so that it is not read for each viewer.
            playlist = event.content if isinstance(event.content, Playlist) else Playlist(())
            self.streams.add(url, playlist, event.time)
            self._place_early_lines(request.client, event.time)
        elif not self._is_known(url, event.time) and self._fetch_playlist(request, event.time, offer):
            self._awaited[url] = request

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        url = outcome.prefetch.url
        if outcome.prefetch.source != self.name:
            return
        if outcome.status is None:
            self._awaited.pop(url, None)
        if request := self._awaited.get(url):
            # Whatever came of it, this playlist is not fetched again for a while.
            self.streams.add(url, Playlist((), live=True), outcome.ended)
            self._read(request, stale_ok=True)
        elif outcome.result in _HOPELESS and (place := self.streams.place_of(url)):
            place.stream.hopeless = True

    def advance(self, now: float) -> None:
        while self._viewers and next(iter(self._viewers.values())).seen < now - LEFT_AFTER:
            self._forget_longest_silent()

    def _open(self, request: Request) -> None:
        viewer, stream = self._viewer(request), self.streams.get(request.url)
        if not any(track.place.stream.url == request.url for track in viewer.tracks):
            remember(viewer.unplayed, request.url, 0, _MOST_PLAYLISTS)
        changing = not stream or stream.playlist.live or not self._is_known(request.url, request.time)
        if changing and request.url not in self._awaited and not request.url.endswith("?"):
            self._awaited[request.url] = request
            # Squid keeps nothing of a reply to a range, so a stale copy is not what the client got.
            self._read(request, stale_ok=request.status != 206 or request.served is not Served.ORIGIN)

    def _read(self, request: Request, *, stale_ok: bool) -> None:
        kind = playlist_format(request.url, request.content_type)
        self.context.reads.send(Read(request.url, kind, request.variant, stale_ok=stale_ok))

    def _is_known(self, url: str, now: float) -> bool:
        stream = self.streams.get(url)
        return stream is not None and now - stream.read_at < _REREAD_AFTER

    def _fetch_playlist(self, request: Request, now: float, offer: Offer) -> bool:
        """Only if it was asked for as a range: any other that is not in the cache would serve nobody."""
        if request.status != 206 or not self._may_pass_on(request.url):
            return False
        step = _step(request.url, request, request.object_size)
        trigger = request.url.partition("?")[0]
        candidate = Candidate(step.url, self.name, trigger, now, step.chance, step.facts, step.variant)
        return (
            offer(replace(candidate, vouched=True, private=step.private, typical_size=SIZE_IF_UNKNOWN))
            is None
        )

    def _keep_for_later(self, request: Request) -> None:
        if not (viewer := self._viewers.get(request.client)):
            return
        while viewer.unread:
            self._open(viewer.unread.popitem()[1])
        if self._awaited:
            self._viewer(request).early_lines.append(request)

    def _place_early_lines(self, client: str, now: float) -> None:
        if not (viewer := self._viewers.get(client)):
            return
        tracks: dict[_Track, None] = {}
        for request in list(viewer.early_lines):
            if place := self.streams.place_of(request.url):
                viewer.early_lines.remove(request)
                tracks[self._follow(request, place)] = None
        for track in tracks:
            if track in viewer.tracks:
                track.path.lead(now)

    def _follow(self, request: Request, place: Place) -> _Track:
        viewer = self._viewer(request)
        # By URL, since a live playlist numbers its segments afresh.
        near = place.segments[max(0, place.number - _OUT_OF_ORDER) : place.number + _OUT_OF_ORDER]
        if track := next((each for each in viewer.tracks if each.place.url in near), None):
            track.path.follow(request, expected=place.url != track.place.url)
            track.size = request.object_size or track.size
            if near.index(place.url) >= near.index(track.place.url):
                track.place = place
        else:
            # A track may begin with a small header, which says nothing of its segments.
            size = max(request.object_size or 0, 0 if place.number else SIZE_IF_UNKNOWN)
            track = _Track(place, size or None)
            track.path = self.context.lookahead.open(
                self.name, request, partial(self._steps, track), player=True
            )
            viewer.tracks.append(track)
        for other in [each for each in viewer.tracks if each is not track]:
            other.passed_over += 1
            if other.passed_over >= _SWITCHED_AFTER or other.place.is_on_track_of(place):
                viewer.tracks.remove(other)
                other.path.close()
        track.passed_over = 0
        self._share_connections(viewer, track)
        self._learn_of_queries(request, track)
        return track

    def _share_connections(self, viewer: _Viewer, latest: _Track) -> None:
        """A player divides its time among its tracks, and those whose playlists it has just opened."""
        viewer.unplayed = OrderedDict(
            (url, passed_over + 1)
            for url, passed_over in viewer.unplayed.items()
            if url != latest.place.stream.url and passed_over < _UNPLAYED_FOR
        )
        coming = (self.streams.get(url) for url in viewer.unplayed)
        paths = len(viewer.tracks) + sum(bool(each and each.playlist.tracks) for each in coming)
        for track in viewer.tracks:
            track.path.pace.paths = paths

    def _steps(self, track: _Track, _now: float) -> Iterator[Step]:
        place, request = track.place, track.path.request
        asked = self.streams.place_of(request.url)
        if not asked:
            return
        for listed in (
            () if place.stream.hopeless else place.segments[place.number + 1 : place.number + MOST_STEPS]
        ):
            url = _with_token(listed, asked.url, request.url)
            if not (url and self._may_pass_on(url)):
                return
            yield _step(url if host_of(url) == host_of(request.url) else "", request, track.size)

    def _viewer(self, request: Request) -> _Viewer:
        viewer = self._viewers.setdefault(request.client, _Viewer(request.time))
        viewer.seen = max(viewer.seen, request.time)  # an early line is placed late
        self._viewers.move_to_end(request.client)
        if len(self._viewers) > MOST_VIEWERS:
            self._forget_longest_silent()
        return viewer

    def _forget_longest_silent(self) -> None:
        for track in self._viewers.popitem(last=False)[1].tracks:
            track.path.close()

    def _learn_of_queries(self, request: Request, track: _Track) -> None:
        if self._may_pass_on(request.url) or request.url.endswith("?"):
            return
        if request.served is Served.CACHE:
            remember(self._caches_queries, host_of(request.url), True, MOST_HOSTS)
        elif not track.path.confirmed:
            self.context.reads.send(Read(request.url, None, request.variant))

    def _may_pass_on(self, url: str) -> bool:
        return "?" not in url or host_of(url) in self._caches_queries


def _step(url: str, request: Request, size: int | None) -> Step:
    private = "?" in url
    facts = UrlFacts(from_cache=private, size=size, variant=request.variant)
    return Step(url, _CHANCE, facts, request.variant, vouched=True, private=private)


def _with_token(listed: str, last_listed: str, last_asked: str) -> str:
    """What the viewer added to their segment, they will add to the next. "" if it may be another's token."""
    if "?" in listed:
        return listed if "?" in last_listed else ""
    return listed + last_asked.removeprefix(last_listed)
