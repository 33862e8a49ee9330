"""Keeps a window of segments ahead of each viewer, from the playlist alone. It needs no history.

A query may be a viewer's token. It goes only into that viewer's segments, once Squid has shown that it caches
such URLs, and the prefetch is marked private.
"""

from collections import OrderedDict
from dataclasses import replace

from prefetchd.documents.kinds import Format, is_segment, playlist_format
from prefetchd.documents.messages import DocumentRead, Playlist, Read
from prefetchd.model import UNLESS_SENT, WHOLE_RANGE, Outcome, Request, Result, Served, UrlFacts, host_of
from prefetchd.predict.bounded import remember
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.counters import Skip
from prefetchd.predict.source import Context, Source
from prefetchd.sources.video.audience import LEAST_CHANCE
from prefetchd.sources.video.streams import Place, Streams
from prefetchd.sources.video.viewer import Viewer
from prefetchd.sources.video.viewing import Viewing

MOST_VIEWERS = MOST_HOSTS = 5000
LEFT_AFTER = 60.0  # seconds of silence
_SWITCHED_AFTER = 6  # lines on other tracks
_HIGHEST_CHANCE = 0.9
_PLAYLIST_IS_WORTH = 6  # lines of confirmation
_REREAD_AFTER = 600.0  # seconds for which the playlist of a finished film is believed
_NEXT_LINE_WITHIN = 1.25  # times as long as one playlist took, if the player goes straight on to another
_HOPELESS = (Result.UNCACHEABLE, Result.TOO_BIG, Result.SETS_COOKIE, Result.DENIED)


class VideoSource(Source):
    name = "video"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._viewers: OrderedDict[str, Viewer] = OrderedDict()  # the longest silent first
        self.streams = Streams()
        self._audience = self.streams.audience
        self._awaited: dict[str, Request] = {}  # playlists on their way, each with the line that named it
        self._pending: dict[str, Viewing] = {}  # by URL
        self._caches_queries: OrderedDict[str, bool] = OrderedDict()  # by host

    def propose(self, request: Request, offer: Offer) -> bool:
        streams = self.streams
        if not (streams.enabled and request.learnable):
            return False
        if place := streams.place_of(request.url):
            self.context.explained = request
            self._fetch_ahead(self._follow(request, place), place, offer)
            return not place.stream.hopeless
        if playlist_format(request.url, request.content_type):
            self.context.explained = request
            self._open(request)
        else:
            self._keep_for_later(request)
        return False

    def context_changed(self) -> None:
        self.streams.enabled = self.context.reads.possible and self.context.settings.documents.video

    def is_public(self, url: str) -> bool:
        return is_segment(url, None) or self.streams.place_of(url) is not None

    def is_whole_file(self, request: Request) -> bool:
        return self.streams.is_whole_file(request)

    def part_read(self, request: Request, offer: Offer) -> None:
        if request.range is None:  # its playlist may yet show that it is a whole file
            self._keep_for_later(replace(request, range=WHOLE_RANGE))

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        url, streams = event.read.url, self.streams
        if event.read.format is None and event.found:
            remember(self._caches_queries, host_of(url), True, MOST_HOSTS)
        if event.read.format not in (Format.HLS, Format.DASH) or url not in self._awaited:
            return
        request = self._awaited.pop(url)
        if event.found:
            # A bad playlist is kept as an empty one, so that it is not read for each viewer.
            streams.add(
                url, event.content if isinstance(event.content, Playlist) else Playlist(()), event.time
            )
            self._place_early_lines(request.client, offer)
        elif not self._is_known(url, event.time) and self._fetch_playlist(request, offer):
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
        elif viewing := self._pending.pop(url, None):
            viewing.place.stream.hopeless |= outcome.result in _HOPELESS

    def advance(self, now: float) -> None:
        while self._viewers and next(iter(self._viewers.values())).seen < now - LEFT_AFTER:
            for viewing in self._viewers.popitem(last=False)[1].viewings:
                self._stop(viewing, now)

    def _open(self, request: Request) -> None:
        playlists = self._viewer(request).open(request)
        if len(playlists) == 2:  # the first was a list of the others
            self.context.give_way(playlists[0], UNLESS_SENT)
        stream = self.streams.get(request.url)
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

    def _fetch_playlist(self, request: Request, offer: Offer) -> bool:
        """Only if it was asked for as a range: any other that is not in the cache would serve nobody."""
        if request.status != 206 or not self._may_pass_on(request.url):
            return False
        candidate = self._candidate(request.url, request, request.object_size, _HIGHEST_CHANCE, 0)
        if (viewer := self._viewers.get(request.client)) and viewer.may_be_choosing_from(request):
            candidate = replace(candidate, delay=_NEXT_LINE_WITHIN * (request.time - request.start))
        return offer(candidate) is None

    def _keep_for_later(self, request: Request) -> None:
        if self._awaited and (viewer := self._viewers.get(request.client)):
            viewer.is_opening = False
            viewer.early_lines.append(request)

    def _place_early_lines(self, client: str, offer: Offer) -> None:
        if not (viewer := self._viewers.get(client)):
            return
        latest: dict[Viewing, Place] = {}
        for request in list(viewer.early_lines):
            if place := self.streams.place_of(request.url):
                viewer.early_lines.remove(request)
                latest[self._follow(request, place)] = place
        for viewing, place in latest.items():
            self._fetch_ahead(viewing, place, offer, late=True)

    def _follow(self, request: Request, place: Place) -> Viewing:
        viewer = self._viewer(request)
        viewer.is_opening = False
        continued = (each for each in viewer.viewings if each.follow(request, place, viewer.idle))
        if not (viewing := next(continued, None)):
            viewing = Viewing(request, place, viewer.idle, self._audience, may_hurry=viewer.may_hurry(place))
            if replaced := viewer.begin(viewing):
                self._stop(replaced, request.time)
        for each in viewer.viewings:
            each.passed_over = 0 if each is viewing else each.passed_over + 1
            if each.passed_over == _SWITCHED_AFTER:
                self._stop(each, request.time)
        if viewing.streak > viewer.longest_streak:
            viewer.longest_streak = viewing.streak
            self._audience.count(viewing.streak)
        self._learn_of_queries(request, viewing)
        return viewing

    def _fetch_ahead(self, viewing: Viewing, place: Place, offer: Offer, *, late: bool = False) -> None:
        """If we act `late` on its line, a viewer who does not pause has gone a segment further."""
        if place.stream.hopeless:
            return
        request, imminent = viewing.request, viewing.imminent
        viewer = self._viewers[request.client]
        imminent += late and imminent > 0
        window = viewing.window(viewer.first_track(playlists_awaited=bool(self._awaited)))
        if request.served is Served.CACHE and imminent and window:
            # The viewer has caught up with us, unless the next reply has begun.
            self.context.give_way(_with_token(window[0], place, request), request.time + viewing.gap)
        for ahead, listed in enumerate(window[imminent:], imminent + 1):
            url, chance = (
                _with_token(listed, place, request),
                self._audience.chance(viewer.longest_streak, ahead),
            )
            if chance < LEAST_CHANCE or not url or not self._may_pass_on(url):
                break
            if listed not in viewing.offered and host_of(url) == host_of(request.url):
                reason = offer(self._candidate(url, request, viewing.size, chance, viewing.streak))
                if reason is Skip.OVER_BUDGET:
                    break
                viewing.offered.add(listed)
                if reason is None:
                    self._pending[url] = viewing

    def _viewer(self, request: Request) -> Viewer:
        viewer = self._viewers.get(request.client) or Viewer(request.time)
        viewer.note(request)
        remember(self._viewers, request.client, viewer, MOST_VIEWERS)
        return viewer

    def _stop(self, viewing: Viewing, now: float) -> None:
        viewing.offered.clear()
        for url, owner in self._pending.items():
            if owner is viewing:
                self.context.give_way(url, now)

    def _learn_of_queries(self, request: Request, viewing: Viewing) -> None:
        if self._may_pass_on(request.url) or request.url.endswith("?"):
            return
        if request.served is Served.CACHE:
            remember(self._caches_queries, host_of(request.url), True, MOST_HOSTS)
        elif viewing.streak == 1:
            self.context.reads.send(Read(request.url, None, request.variant))

    def _may_pass_on(self, url: str) -> bool:
        return "?" not in url or host_of(url) in self._caches_queries

    def _candidate(
        self, url: str, request: Request, size: int | None, chance: float, streak: int
    ) -> Candidate:
        private = "?" in url
        facts = UrlFacts(from_cache=private, size=size, variant=request.variant)
        trigger = request.url.partition("?")[0]
        chance = min(chance, _HIGHEST_CHANCE)
        candidate = Candidate(url, self.name, trigger, request.time, chance, facts, request.variant)
        return replace(candidate, confirmed=streak + _PLAYLIST_IS_WORTH, vouched=True, private=private)


def _with_token(listed: str, place: Place, request: Request) -> str:
    """What the viewer added to their segment, they will add to the next. "" if it may be another's token."""
    if "?" in listed:
        return listed if "?" in place.url else ""
    return listed + request.url.removeprefix(place.url)
