"""What each index said when it was last read, and whether a newer word is on its way."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from prefetchd.documents.kinds import Format
from prefetchd.documents.links import Link, Listing
from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.model import Variant
from prefetchd.predict.reads import Reads
from prefetchd.sources.packages.shelves import IndexName, Shelf, Shelves

MOST_INDEXES = 64  # of one shelf
PATIENCE = 60.0  # seconds for which files wait for an index that somebody is expected to fetch
_SHUNNED_SUITES = ("backports", "backports-sloppy", "experimental")  # even if their Release file is unread
_JUST_SERVED = 30.0  # seconds for which an index is taken to be unchanged without a look
_TRUSTED_FOR = 600.0  # we miss some changes of Squid's copy, such as those that hoard makes


@dataclass(slots=True, eq=False)
class Index:
    name: IndexName
    url: str
    variant: Variant
    listing: Listing | None = None
    read_at: float = -math.inf
    served_at: float = -math.inf  # when Squid last served the copy that `listing` is of
    awaited_until: float = -math.inf
    looked_for: bool = False  # in the cache, since it has been awaited
    shunned: bool = False  # apt installs from it only on request

    def links(self, item: str) -> tuple[Link, ...]:
        return self.listing.links.get(item, ()) if self.listing else ()

    def speaks_for(self, url: str) -> bool:
        return self.listing is not None and url.startswith(self.listing.roots)

    def lists(self, item: str, url: str) -> bool:
        return any(link.url == url for link in self.links(item))


class Indexes:
    def __init__(self, shelves: Shelves, reads: Reads, in_flight: Callable[[str], object]) -> None:
        self.shelves = shelves
        self._reads, self._in_flight = reads, in_flight
        self._by_shelf: dict[Shelf, dict[IndexName, Index]] = {}

    def restock(self, shelves: Shelves) -> None:
        """A listing holds only the items that were wanted when it was read."""
        same = [shelf for shelf in self._by_shelf if shelves[shelf].keys() == self.shelves[shelf].keys()]
        self.shelves, self._by_shelf = shelves, {shelf: self._by_shelf[shelf] for shelf in same}

    def of(self, shelf: Shelf) -> Collection[Index]:
        return self._by_shelf.get(shelf, {}).values()

    def at(self, url: str, variant: Variant) -> Index | None:
        if not (name := self.shelves.index_at(url)):
            return None
        known = self._by_shelf.setdefault(name.shelf, {})
        shunned = name.suite.endswith(_SHUNNED_SUITES) or any(other.shunned for other in self._suite(name))
        index = known.pop(name, None)
        if not index or index.url != url:
            index = Index(name, url, variant, shunned=shunned)
        known[name] = index
        if len(known) > MOST_INDEXES:
            del known[next(iter(known))]
        return index

    def expect(self, index: Index, now: float) -> None:
        """It lies ahead in a client's run, so we or the client will fetch it."""
        if now - index.served_at > _JUST_SERVED and now >= index.awaited_until:
            index.awaited_until, index.looked_for = now + PATIENCE, False

    def served(self, index: Index, variant: Variant, now: float, *, changed: bool) -> None:
        """Squid has just given it to a client or to us."""
        index.variant, index.served_at, index.awaited_until = variant, now, -math.inf
        if changed:
            self.void(index)
        # Of a bad document that has not changed, one reading is enough.
        if now - index.read_at > _TRUSTED_FOR:
            self._read(index, stale_ok=True)

    def void(self, index: Index) -> None:
        """Squid's copy has been replaced."""
        index.listing, index.read_at = None, -math.inf
        if index.name.format is Format.APT_RELEASE:
            for other in self._suite(index.name):
                if "/by-hash/" not in other.url:
                    other.listing, other.read_at, other.served_at = None, -math.inf, -math.inf

    def is_on_its_way(self, url: str) -> bool:
        return url in self._reads or bool(self._in_flight(url))

    def any_unsettled(self, indexes: Collection[Index], now: float) -> bool:
        """An awaited index that nobody is fetching may be in the cache already, so it is looked for once."""
        for index in indexes:
            if now < index.awaited_until and not (index.looked_for or self.is_on_its_way(index.url)):
                index.looked_for = True
                self._read(index, stale_ok=False)
        return any(now < index.awaited_until or self.is_on_its_way(index.url) for index in indexes)

    def document_read(self, event: DocumentRead) -> None:
        name = self.shelves.index_at(event.read.url)
        index = self._by_shelf.get(name.shelf, {}).get(name) if name else None
        if not (index and event.found and index.url == event.read.url):
            return
        if event.read.wanted.keys() != self.shelves[index.name.shelf].keys():
            self._read(index, stale_ok=True)  # the rules changed meanwhile
            return
        index.listing = event.content if isinstance(event.content, Listing) else None
        index.read_at = index.served_at = event.time
        index.awaited_until = -math.inf
        if index.name.format is Format.APT_RELEASE and index.listing:
            for other in self._suite(index.name):
                other.shunned |= index.listing.shunned
            self._read_lists(index.listing, index.variant)

    def _suite(self, name: IndexName) -> list[Index]:
        return [index for index in self.of(name.shelf) if index.name.suite == name.suite]

    def _read_lists(self, release: Listing, variant: Variant) -> None:
        """A client whose lists are up to date does not ask for them, but Squid may hold them."""
        for link, *_ in release.links.values():
            index = self.at(link.url, variant)
            if index and index.read_at < 0 and not self.is_on_its_way(index.url):
                self._read(index, stale_ok=True)

    def _read(self, index: Index, *, stale_ok: bool) -> None:
        wanted = self.shelves[index.name.shelf]
        self._reads.send(Read(index.url, index.name.format, index.variant, wanted, stale_ok))
