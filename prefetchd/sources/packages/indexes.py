"""What each index said when it was last read, and whether a refresh is pending."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from prefetchd.documents.messages import DocumentRead, ItemListing, Read
from prefetchd.ecosystems.base import Index, Release
from prefetchd.model import Variant
from prefetchd.predict.reads import Reads
from prefetchd.sources.packages.scopes import Scope, Scopes

MOST_INDEXES = 64  # of one scope
PATIENCE = 60.0  # seconds for which files wait for an index that somebody is expected to fetch
_JUST_SERVED = 30.0  # seconds for which an index is taken to be unchanged without a look
_TRUSTED_FOR = 600.0  # we miss some changes of Squid's copy, such as those that hoard makes


@dataclass(slots=True, eq=False)
class CachedIndex:
    name: Index
    url: str
    variant: Variant
    is_guess: bool  # only the requests that follow it suggest that it is an index
    explicit_only: bool
    listing: ItemListing | None = None
    read_at: float = -math.inf
    served_at: float = -math.inf  # when Squid last served the copy that `listing` is of
    awaited_until: float = -math.inf
    looked_for: bool = False  # in the cache, since it has been awaited

    def releases(self, item: str) -> tuple[Release, ...]:
        return self.listing.releases.get(item, ()) if self.listing else ()

    def would_list(self, url: str) -> bool:
        """Whether a file has been removed if this index lacks it."""
        is_complete = self.name.ecosystem.removes_files and not self.is_guess
        return is_complete and self.listing is not None and url.startswith(self.listing.roots)

    def lists(self, item: str, url: str) -> bool:
        return any(release.url == url for release in self.releases(item))


class Indexes:
    def __init__(self, scopes: Scopes, reads: Reads, in_flight: Callable[[str], object]) -> None:
        self.scopes = scopes
        self._reads, self._in_flight = reads, in_flight
        self._by_scope: dict[Scope, dict[Index, CachedIndex]] = {}

    def replace_scopes(self, scopes: Scopes) -> None:
        """A listing holds only the items that were wanted when it was read."""
        same = [scope for scope in self._by_scope if scopes[scope].keys() == self.scopes[scope].keys()]
        self.scopes, self._by_scope = scopes, {scope: self._by_scope[scope] for scope in same}

    def of(self, item: str) -> list[CachedIndex]:
        return [index for scope in self.scopes.of(item) for index in self._by_scope.get(scope, {}).values()]

    def known_at(self, url: str) -> CachedIndex | None:
        name = self.scopes.index_at(url)
        index = self._by_scope.get(Scope.of(name), {}).get(name) if name else None
        return index if index and index.url == url else None

    def enter(self, name: Index, url: str, variant: Variant) -> CachedIndex:
        """The index that is known by this name, or a new one."""
        known = self._by_scope.setdefault(Scope.of(name), {})
        index = known.get(name)
        if not index or index.url != url:
            explicit_only = name.explicit_only or any(other.explicit_only for other in self._suite(name))
            index = CachedIndex(name, url, variant, self.scopes.is_guess(name), explicit_only)
        known.pop(name, None)  # so that it comes last
        known[name] = index
        if len(known) > MOST_INDEXES:
            del known[next(iter(known))]
        return index

    def expect(self, index: CachedIndex, now: float) -> None:
        """It lies ahead in a client's run, so we or the client will fetch it."""
        proved_useless = (
            index.is_guess and index.read_at > 0 and not (index.listing and index.listing.releases)
        )
        if now - index.served_at > _JUST_SERVED and now >= index.awaited_until and not proved_useless:
            index.awaited_until, index.looked_for = now + PATIENCE, False

    def record_served(self, index: CachedIndex, variant: Variant, now: float, *, changed: bool) -> None:
        """Squid has just given it to a client or to us."""
        index.variant, index.served_at, index.awaited_until = variant, now, -math.inf
        if changed:
            self.invalidate(index)
        # Of a bad document that has not changed, one reading is enough.
        if now - index.read_at > _TRUSTED_FOR:
            self._read(index, stale_ok=True)

    def invalidate(self, index: CachedIndex) -> None:
        """Squid's copy has been replaced. A list by hash cannot change, but its suite's other lists may."""
        index.listing, index.read_at = None, -math.inf
        for other in self._suite(index.name) if index.name.lists_indexes else ():
            if not other.name.is_immutable:
                other.listing, other.read_at, other.served_at = None, -math.inf, -math.inf

    def is_pending(self, url: str) -> bool:
        return url in self._reads or bool(self._in_flight(url))

    def any_pending(self, indexes: Collection[CachedIndex], now: float) -> bool:
        """An awaited index that nobody is fetching may be in the cache already, so it is looked for once."""
        for index in indexes:
            if now < index.awaited_until and not (index.looked_for or self.is_pending(index.url)):
                index.looked_for = True
                self._read(index, stale_ok=False)
        return any(now < index.awaited_until or self.is_pending(index.url) for index in indexes)

    def document_read(self, event: DocumentRead) -> CachedIndex | None:
        """Returns the index, if it has a new listing."""
        if not (event.found and (index := self.known_at(event.read.url))):
            return None
        if event.read.wanted.keys() != self.scopes[Scope.of(index.name)].keys():
            self._read(index, stale_ok=True)  # the rules changed meanwhile
            return None
        index.listing, index.awaited_until = event.content, -math.inf
        index.read_at = index.served_at = event.time
        if index.name.lists_indexes and index.listing:
            for other in self._suite(index.name):
                other.explicit_only |= index.listing.explicit_only
            self._read_lists(index.listing, index.variant)
        return index

    def _suite(self, name: Index) -> list[CachedIndex]:
        return [each for each in self._by_scope[Scope.of(name)].values() if each.name.suite == name.suite]

    def _read_lists(self, listing: ItemListing, variant: Variant) -> None:
        """A client whose lists are up to date does not ask for them, but Squid may hold them."""
        for release, *_ in listing.releases.values():
            name = self.scopes.index_at(release.url)
            index = name and self.enter(name, release.url, variant)
            if index and index.read_at < 0 and not self.is_pending(index.url):
                self._read(index, stale_ok=True)

    def _read(self, index: CachedIndex, *, stale_ok: bool) -> None:
        ecosystem, wanted = index.name.ecosystem, self.scopes[Scope.of(index.name)]
        self._reads.send(Read(index.url, ecosystem, index.variant, wanted, stale_ok, is_guess=index.is_guess))
