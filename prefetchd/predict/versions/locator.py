"""Says where an item is now, for one client."""

import math
import re
import sys
from collections import Counter, OrderedDict
from collections.abc import Callable, Collection
from enum import Enum, auto
from urllib.parse import unquote

from prefetchd.config.documents import DocumentSettings
from prefetchd.documents.apt import version_order
from prefetchd.documents.items import DEBS, item_of, versioned
from prefetchd.documents.kinds import Format
from prefetchd.documents.links import Listing
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import Outcome, Request, Result, Served, UrlFacts
from prefetchd.predict.bounded import remember
from prefetchd.predict.reads import Reads
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.versions.choice import choose
from prefetchd.predict.versions.indexes import PATIENCE, Index, Indexes
from prefetchd.predict.versions.shelves import Shelves, shelf_of

MOST_REMEMBERED = 50_000  # entries of each table
_CPYTHON = re.compile(r"-cp3(\d{1,2})-cp3")
_UNCHANGED = (Served.CACHE, Served.REVALIDATED)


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
        self._can_read = reads.possible
        self._taken: OrderedDict[str, tuple[str, float]] = OrderedDict()  # by item: its last URL, and when
        self._passed_over: OrderedDict[str, str] = OrderedDict()  # by item: our choice, which a client left
        self._suites: OrderedDict[int, float] = OrderedDict()  # by client and suite: when it was updating
        self._pythons: OrderedDict[int, str] = OrderedDict()  # by client
        self._upgrading: OrderedDict[int, bool] = OrderedDict()  # by client: all its debs were new versions
        self._last_page = ""  # that was located; the assets that follow it in its run wait for it
        self.restock(RuleBook(), DocumentSettings())

    def restock(self, rules: RuleBook, switches: DocumentSettings) -> None:
        self._items = rules.items
        self.indexes.restock(Shelves(self._items.newest_urls if self._can_read else {}, switches))
        # A log does not say which Python a client has, but compiled wheels do.
        minors = Counter(_CPYTHON.findall("".join(self._items.newest_urls)))
        self._usual_python = f"3.{max(minors, key=minors.__getitem__, default=sys.version_info.minor)}"

    def last_url(self, item: str) -> str:
        return self._taken[item][0] if item in self._taken else self._items.url_of(item)

    def locate(self, item: str, client: str, now: float) -> str | Unlocated:
        """Ask for each item of a run in its order, so that files wait for the indexes before them."""
        if not self._items.newest_urls:
            return item
        url = self._current(item, client, now) if item in self._items.newest_urls else item
        if isinstance(url, Unlocated):
            return url
        if self._upgrading.get(hash(client)) and item.endswith(DEBS) and url == self._items.url_of(item):
            return Unlocated.GONE
        if index := self.indexes.at(url, (self._items.facts(item) or UrlFacts()).variant):
            self._subscribe(client, index, now)
            self.indexes.expect(index, now)
        elif self.indexes.shelves.may_be_page(url):
            self._last_page = url
        return url

    def newest(self, item: str, indexes: Collection[Index], client: str = "") -> str | None:
        """The version that these indexes would lead to, if they list one."""
        taken = self.last_url(item)
        url = choose(item, indexes, taken, self._pythons.get(hash(client), self._usual_python))
        pinned = url == self._passed_over.get(item) and any(index.lists(item, taken) for index in indexes)
        return taken if pinned else url

    def upgrade(self, item: str, indexes: Collection[Index]) -> str | None:
        """The deb that they list, if it is newer than what clients have: another suite may be ahead."""
        url = self.newest(item, indexes)
        listed, taken = versioned(url or ""), versioned(self.last_url(item))
        if (
            listed
            and taken
            and version_order(unquote(listed.version)) > version_order(unquote(taken.version))
        ):
            return url
        return None

    def may_be_gone(self, url: str, now: float) -> bool:
        """Whether an index has replaced this very URL, or is about to say."""
        if not self.indexes.shelves.kinds or (item := item_of(url)) not in self._items.newest_urls:
            return False
        if (shelf := shelf_of(item)).kind == "pages":
            return self.indexes.is_on_its_way(self._last_page) or url != self.last_url(item)
        unsettled = [i for i in self.indexes.of(shelf) if i.url != url and self.indexes.is_unsettled(i, now)]
        return bool(unsettled) or self._replaced(item, url)

    def note(self, request: Request, *, act: bool) -> None:
        """Takes a client's learnable line."""
        if not self._items.newest_urls:
            return
        if index := self.indexes.at(request.url, request.variant):
            changed = request.status != 304 and request.served not in _UNCHANGED
            self._subscribe(request.client, index, request.time)
            self._upgrading.pop(hash(request.client), None)
            if act:
                self.indexes.served(index, request.variant, request.time, changed=changed)
            elif changed:
                self.indexes.void(index)
        if (item := item_of(request.url)) in self._items.newest_urls:
            self._note_file(item, request)

    def document_read(self, event: DocumentRead) -> None:
        if event.read.format is not Format.PAGE:
            self.indexes.document_read(event)
        for item, url in assets_of(event).items():
            remember(self._taken, item, (url, event.time), MOST_REMEMBERED)

    def settle(self, outcome: Outcome) -> None:
        prefetch = outcome.prefetch
        if outcome.status is not None and (index := self.indexes.at(prefetch.url, prefetch.variant)):
            changed = outcome.result not in (Result.ALREADY_CACHED, Result.REVALIDATED)
            self.indexes.served(index, prefetch.variant, outcome.ended, changed=changed)

    def _note_file(self, item: str, request: Request) -> None:
        client, indexes = request.client, self._subscribed(request.client, item)
        if minor := _CPYTHON.search(item):
            remember(self._pythons, hash(client), f"3.{minor[1]}", MOST_REMEMBERED)
        python = self._pythons.get(hash(client), self._usual_python)
        if (ours := choose(item, indexes, request.url, python)) == request.url:
            self._passed_over.pop(item, None)
        elif ours:
            remember(self._passed_over, item, ours, MOST_REMEMBERED)
        remember(self._taken, item, (request.url, request.time), MOST_REMEMBERED)
        if item.endswith(DEBS):
            is_new = request.url != self._items.url_of(item)
            remember(
                self._upgrading,
                hash(client),
                is_new and self._upgrading.get(hash(client), True),
                MOST_REMEMBERED,
            )
            # A client that takes packages has all the lists that it is going to ask for.
            for index in indexes:
                index.awaited_until = -math.inf
                self._subscribe(client, index, -math.inf)

    def _current(self, item: str, client: str, now: float) -> str | Unlocated:
        taken, indexes = self.last_url(item), self._subscribed(client, item)
        if shelf_of(item).kind == "pages":
            return Unlocated.WAIT if self.indexes.is_on_its_way(self._last_page) else taken
        if not indexes and "/by-hash/" in item and self.indexes.shelves[shelf_of(item)]:
            return Unlocated.WAIT  # its Release file may come later in the run
        if not indexes:  # a client with a lock file reads no index, and takes what it took before
            return Unlocated.GONE if self._replaced(item, taken) else taken
        if [index for index in indexes if self.indexes.is_unsettled(index, now)]:
            return Unlocated.WAIT
        if item.endswith(DEBS):
            lists = [index for index in indexes if index.name.format is Format.APT_PACKAGES]
            # apt asks for a suite's lists after its Release file, unless it has them.
            unserved = {i.name.suite for i in indexes} - {i.name.suite for i in lists if i.served_at > 0}
            if any(now < self._suites[hash((client, suite))] + PATIENCE for suite in unserved):
                return Unlocated.WAIT
            if unserved or not all(index.listing for index in lists if index.served_at > 0):
                return self.newest(item, lists, client) or taken  # a list that we could not read may have it
        spoken_for = any(index.speaks_for(taken) for index in indexes)
        return self.newest(item, indexes, client) or (Unlocated.GONE if spoken_for else taken)

    def _replaced(self, item: str, url: str) -> bool:
        """A client that has taken it since then overrules the indexes: it may use one that we lack."""
        last, when = self._taken.get(item, ("", 0.0))
        # No one list of apt's has all of an archive.
        listing = [
            index
            for index in self.indexes.of(shelf_of(item))
            if index.links(item) or (index.speaks_for(url) and not item.endswith(DEBS))
        ]
        proven = url == last and all(when > index.read_at for index in listing)
        return bool(listing) and not proven and not any(index.lists(item, url) for index in listing)

    def _subscribe(self, client: str, index: Index, now: float) -> None:
        remember(self._suites, hash((client, index.name.suite)), now, MOST_REMEMBERED)

    def _subscribed(self, client: str, item: str) -> list[Index]:
        """Those of the client's indexes that bear on the item."""
        indexes = [i for i in self.indexes.of(shelf_of(item)) if hash((client, i.name.suite)) in self._suites]
        if "/by-hash/" in item:
            return [
                i for i in indexes if i.name.format is Format.APT_RELEASE and item.startswith(i.name.place)
            ]
        return indexes
