"""Says where an item is now, for one client."""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection
from enum import Enum, auto

from prefetchd.config.documents import DocumentSettings
from prefetchd.documents.items import DEBS, Family, item_of, versioned
from prefetchd.documents.kinds import Format
from prefetchd.documents.links import Listing
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import BODY_FROM_CACHE, Outcome, Request, Result, UrlFacts
from prefetchd.predict.bounded import remember
from prefetchd.predict.reads import Reads
from prefetchd.predict.rulebook import RuleBook
from prefetchd.sources.packages.choice import choose
from prefetchd.sources.packages.clients import MOST_REMEMBERED, PackageClients
from prefetchd.sources.packages.indexes import PATIENCE, Index, Indexes
from prefetchd.sources.packages.shelves import Shelves, shelf_of

_SEEN_LATELY = 3600.0  # seconds for which a file that a client took is taken to exist


class Unlocated(Enum):
    WAIT = auto()  # its index is on its way
    GONE = auto()  # its index no longer lists it, or the client has it


def assets_of(event: DocumentRead) -> dict[str, str]:
    """A page's URL for each item. Several in one page are different files, and no versions of one."""
    if event.read.format is not Format.PAGE or not isinstance(event.content, Listing):
        return {}
    return {item: links[0].url for item, links in event.content.links.items() if len(links) == 1}


class Locator:
    def __init__(self, reads: Reads, in_flight: Callable[[str], object]) -> None:
        self.indexes = Indexes(Shelves({}, DocumentSettings()), reads, in_flight)
        self._can_read, self._items, self._clients = reads.possible, RuleBook(), PackageClients()
        # Each of these is by item.
        self._taken: OrderedDict[str, tuple[str, float]] = OrderedDict()  # its last URL, and when
        self._passed_over: OrderedDict[str, str] = OrderedDict()  # our choice, where a client took another
        self._renamed: OrderedDict[str, str] = OrderedDict()  # the URL for which a page has a new one
        self._last_page = ""  # that was located; the assets that follow it in its run wait for it

    def restock(self, rules: RuleBook, switches: DocumentSettings) -> None:
        self._items = rules.items
        self._clients.learn_usual_python(self._items.newest_urls)
        self.indexes.restock(Shelves(self._items.newest_urls if self._can_read else {}, switches))

    def locate(self, item: str, client: str, now: float) -> str | Unlocated:
        """Ask for each item of a run in its order, so that files wait for the indexes before them."""
        if not self._items.newest_urls:
            return item
        url = self._current(item, client, now) if item in self._items.newest_urls else item
        if isinstance(url, Unlocated):
            return url
        if item.endswith(DEBS) and self._clients.is_upgrading(client) and url == self._items.url_of(item):
            return Unlocated.GONE
        if index := self.indexes.at(url, (self._items.facts(item) or UrlFacts()).variant):
            self._clients.subscribe(client, index, now)
            self.indexes.expect(index, now)
        elif self.indexes.shelves.may_be_page(url):
            self._last_page = url
        return url

    def is_public(self, url: str) -> bool:
        """Whether it is a package's file or index."""
        file = versioned(url)
        return file.family is not Family.ASSET if file else self.indexes.shelves.index_at(url) is not None

    def last_url(self, item: str) -> str:
        return self._taken[item][0] if item in self._taken else self._items.url_of(item)

    def newest(self, item: str, indexes: Collection[Index], client: str = "") -> str | None:
        """The version that these indexes would lead to, if they list one."""
        taken = self.last_url(item)
        url = choose(item, indexes, taken, self._clients.python(client))
        pinned = url == self._passed_over.get(item) and any(index.lists(item, taken) for index in indexes)
        return taken if pinned else url

    def is_doubtful(self, url: str, now: float) -> bool:
        """Whether it may be gone, or is a package that only the history vouches for."""
        if not self.indexes.shelves.kinds or (item := item_of(url)) not in self._items.newest_urls:
            return False
        shelf = shelf_of(item)
        lately = item in self._taken and now - self._taken[item][1] < _SEEN_LATELY
        seen = lately or any(index.links(item) for index in self.indexes.of(shelf))
        checkable = shelf.kind != "pages" and bool(self.indexes.shelves[shelf])
        return (checkable and not seen) or self.may_be_gone(url, now)

    def may_be_gone(self, url: str, now: float) -> bool:
        """Whether an index or a page has replaced this very URL, or is about to say."""
        if not self.indexes.shelves.kinds or (item := item_of(url)) not in self._items.newest_urls:
            return False
        if (shelf := shelf_of(item)).kind == "pages":
            return self.indexes.is_on_its_way(self._last_page) or url == self._renamed.get(item)
        others = [index for index in self.indexes.of(shelf) if index.url != url]
        return self.indexes.any_unsettled(others, now) or self._is_replaced(item, url)

    def note(self, request: Request, *, act: bool) -> None:
        """Takes a client's learnable line."""
        if not self._items.newest_urls:
            return
        if index := self.indexes.at(request.url, request.variant):
            changed = request.status != 304 and request.served not in BODY_FROM_CACHE
            self._clients.subscribe(request.client, index, request.time)
            self._clients.took_index(request.client)
            if act:
                self.indexes.served(index, request.variant, request.time, changed=changed)
            elif changed:
                self.indexes.void(index)
        if (item := item_of(request.url)) in self._items.newest_urls:
            self._note_file(item, request)

    def settle(self, outcome: Outcome) -> None:
        prefetch, result = outcome.prefetch, outcome.result
        arrived = result.in_cache or result is Result.UNCACHEABLE
        if arrived and (index := self.indexes.at(prefetch.url, prefetch.variant)):
            changed = result in (Result.FETCHED, Result.UNCACHEABLE)
            self.indexes.served(index, prefetch.variant, outcome.ended, changed=changed)

    def document_read(self, event: DocumentRead) -> None:
        if event.read.format is not Format.PAGE:
            self.indexes.document_read(event)
        for item, url in assets_of(event).items():
            remember(self._taken, item, (url, event.time), MOST_REMEMBERED)
            # A URL that the history has may be another file with a like name.
            if url != (old := event.read.wanted[item]) and not self._items.facts(url):
                remember(self._renamed, item, old, MOST_REMEMBERED)

    def _note_file(self, item: str, request: Request) -> None:
        client, url, indexes = request.client, request.url, self._indexes_for(item, request.client)
        self._clients.learn_python(client, item)
        if (ours := choose(item, indexes, url, self._clients.python(client))) == url:
            self._passed_over.pop(item, None)
        elif ours:
            remember(self._passed_over, item, ours, MOST_REMEMBERED)
        remember(self._taken, item, (url, request.time), MOST_REMEMBERED)
        if url == self._renamed.get(item):
            del self._renamed[item]
        if item.endswith(DEBS):
            self._clients.took_deb(client, is_new=url != self._items.url_of(item))
            # A client that takes packages has all the lists that it is going to ask for.
            for index in indexes:
                index.awaited_until = -math.inf
                self._clients.subscribe(client, index, -math.inf)

    def _current(self, item: str, client: str, now: float) -> str | Unlocated:
        taken, shelf, indexes = self.last_url(item), shelf_of(item), self._indexes_for(item, client)
        if shelf.kind == "pages":
            return Unlocated.WAIT if self.indexes.is_on_its_way(self._last_page) else taken
        if not indexes and "/by-hash/" in item and self.indexes.shelves[shelf]:
            return Unlocated.WAIT  # its Release file may come later in the run
        if not indexes:  # a client with a lock file reads no index, and takes what it took before
            return Unlocated.GONE if self._is_replaced(item, taken) else taken
        if self.indexes.any_unsettled(indexes, now):
            return Unlocated.WAIT
        removed_if_unlisted = any(index.speaks_for(taken) for index in indexes)
        if item.endswith(DEBS):
            # apt asks for a suite's lists after its Release file, unless it has them.
            lists = [i for i in indexes if i.name.format is Format.APT_PACKAGES and i.served_at > -math.inf]
            listless = {index.name.suite for index in indexes} - {index.name.suite for index in lists}
            if any(now < self._clients.updating_since(client, suite) + PATIENCE for suite in listless):
                return Unlocated.WAIT
            removed_if_unlisted &= not listless and all(index.listing for index in lists)
        return self.newest(item, indexes, client) or (Unlocated.GONE if removed_if_unlisted else taken)

    def _is_replaced(self, item: str, url: str) -> bool:
        """A client that has taken it since then overrules the indexes: it may use one that we lack."""
        last, when = self._taken.get(item, ("", 0.0))
        # No one list of apt's has all of an archive.
        telling = [
            index
            for index in self.indexes.of(shelf_of(item))
            if index.links(item) or (index.speaks_for(url) and not item.endswith(DEBS))
        ]
        overruled = url == last and all(when > index.read_at for index in telling)
        return bool(telling) and not overruled and not any(index.lists(item, url) for index in telling)

    def _indexes_for(self, item: str, client: str) -> list[Index]:
        indexes = self._clients.subscribed(client, self.indexes.of(shelf_of(item)))
        if "/by-hash/" not in item:
            return indexes
        releases = (index for index in indexes if index.name.format is Format.APT_RELEASE)
        return [release for release in releases if item.startswith(f"{release.name.place}/")]
