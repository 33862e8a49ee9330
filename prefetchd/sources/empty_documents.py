"""Counts the documents that named nothing although clients went on to files of their kind.

Each is a format that we misread, or a limit that is too low, and would otherwise cost its hits in silence.
"""

from collections import OrderedDict

from prefetchd.documents.kinds import is_segment, playlist_format
from prefetchd.documents.messages import DocumentRead, ItemListing, Playlist
from prefetchd.ecosystems import identify, possible_indexes
from prefetchd.ecosystems.base import Ecosystem
from prefetchd.model import Request
from prefetchd.predict.bounded import remember
from prefetchd.predict.candidate import Offer
from prefetchd.predict.source import Context, Source

_MOST_REMEMBERED = 5000
_FOLLOWED_WITHIN = 120.0  # seconds


class EmptyDocuments(Source):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # Both are keyed by hash, and hold no names.
        self._empty: OrderedDict[int, float] = OrderedDict()  # by a playlist's URL or an index's scope: when
        self._playlists: OrderedDict[int, int] = OrderedDict()  # each client's latest

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        url, kind, content = event.read.url, event.read.format, event.content
        if isinstance(kind, Ecosystem):
            named = [identify(url), *possible_indexes(url)]
            key = next((hash((kind, each.scope)) for each in named if each and each.ecosystem is kind), None)
        else:
            key = hash(url) if kind and event.read.is_for_video else None
        if key is None or not event.found:
            return
        has_no_track = isinstance(content, Playlist) and not content.tracks
        if content is None or has_no_track or (isinstance(content, ItemListing) and content.is_empty):
            remember(self._empty, key, event.time, _MOST_REMEMBERED)
        elif not isinstance(kind, Ecosystem):
            self._empty.pop(key, None)

    def propose(self, request: Request, offer: Offer) -> bool:
        url, kind = request.url, request.content_type or ""
        if playlist_format(url, kind):  # a list of other playlists has no segments, and is followed by one
            remember(self._playlists, hash(request.client), hash(url), _MOST_REMEMBERED)
        elif self._empty and (is_segment(url, kind) or kind.startswith(("video/", "audio/"))):
            self._count(self._playlists.get(hash(request.client), 0), request.time)
        elif self._empty and (file := identify(url)):
            self._count(hash((file.ecosystem, file.scope)), request.time)
        return False

    def part_read(self, request: Request, offer: Offer) -> None:
        self.propose(request, offer)

    def _count(self, key: int, now: float) -> None:
        if now < self._empty.pop(key, 0.0) + _FOLLOWED_WITHIN:
            self.context.lookahead.admission.ledger.totals.empty_documents += 1
