"""Says where an item is now, for one client."""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from enum import Enum, auto

from prefetchd.config.documents import DocumentSettings
from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import Format
from prefetchd.documents.messages import DocumentRead
from prefetchd.ecosystems import PublicPackages, identify
from prefetchd.ecosystems.base import Release
from prefetchd.model import BODY_FROM_CACHE, Outcome, Request, Result, Variant
from prefetchd.predict.bounded import remember
from prefetchd.predict.reads import Reads
from prefetchd.sources.packages.clients import MOST_REMEMBERED, PackageClients
from prefetchd.sources.packages.indexes import PATIENCE, CachedIndex, Indexes
from prefetchd.sources.packages.scopes import Followers, Scopes

_SEEN_LATELY = 3600.0  # seconds for which a file that a client took is taken to exist


class Unlocated(Enum):
    WAIT = auto()  # its index is on its way
    GONE = auto()  # its index no longer lists it, or the client has it


def assets_of(event: DocumentRead) -> dict[str, str]:
    """A page's URL for each item. Several in one page are different files, and no versions of one."""
    if event.read.format is not Format.PAGE or not event.content:
        return {}
    return {item: links[0].url for item, links in event.content.releases.items() if len(links) == 1}


class Locator:
    def __init__(self, reads: Reads, in_flight: Callable[[str], object]) -> None:
        self.indexes = Indexes(Scopes({}, DocumentSettings()), reads, in_flight)
        self.clients, self._can_read = PackageClients(), reads.possible
        # Each of these is by item.
        self._taken: OrderedDict[str, tuple[str, float]] = OrderedDict()  # its last URL, and when
        self._passed_over: OrderedDict[str, str] = OrderedDict()  # our choice, where a client took another
        self._renamed: OrderedDict[str, str] = OrderedDict()  # the URL for which a page has a new one
        self._listed: OrderedDict[str, str] = OrderedDict()  # from a URL to the item that an index gave it
        self._last_page = ""  # that was located; the assets that follow it in its run wait for it
        self.set_history({}, DocumentSettings(), lambda _: (), lambda _: None)

    @property
    def scopes(self) -> Scopes:
        return self.indexes.scopes

    def set_history(
        self,
        newest_urls: Mapping[str, str],
        switches: DocumentSettings,
        followers: Followers,
        variant_of: Callable[[str], Variant | None],
    ) -> None:
        """`newest_urls` is by item. `variant_of` gives None for a URL that the history does not have."""
        self._newest_urls, self._variant_of = newest_urls, variant_of
        self._public = PublicPackages(newest_urls.values())
        self.indexes.replace_scopes(
            Scopes(newest_urls, switches, followers, variant_of) if self._can_read else self.scopes
        )
        files = self.scopes.files.items()
        self.clients.learn_usual_platforms((file.ecosystem, newest_urls[item]) for item, file in files)

    def item_of(self, url: str) -> str:
        """By its shape, unless an index has said of which item it is a version."""
        return self._as_listed(url, item_of(url))

    def locate(self, item: str, client: str, now: float) -> str | Unlocated:
        """Ask for each item of a run in its order, so that files wait for the indexes before them."""
        url: str | Unlocated
        if self.scopes.of(item):
            url = self._current(item, client, now)
        elif self.scopes.is_asset(item) and self.indexes.is_pending(self._last_page):
            url = Unlocated.WAIT
        else:
            url = self.last_url(item)
        if isinstance(url, Unlocated) or not self._can_read:
            return url
        if (file := self.scopes.files.get(item)) and not file.is_index:
            has_it = file.ecosystem.is_archive and self.clients.is_upgrading(client)
            return Unlocated.GONE if has_it and url == self._newest_urls[item] else url
        if name := self.scopes.consider(url):
            index = self.indexes.enter(name, url, self._variant_of(item) or Variant())
            self.clients.subscribe(client, index, now)
            self.indexes.expect(index, now)
        if self.scopes.may_be_page(url):
            self._last_page = url
        return url

    def own_indexes(self, item: str) -> list[str]:
        """The URLs that alone can locate it. An archive's files have none, since more lists may turn up."""
        file = self.scopes.files.get(item)
        return [each.url for each in self.indexes.of(item)] if file and not file.ecosystem.is_archive else []

    def is_public(self, url: str) -> bool:
        """Whether it is a package's file or index: by its shape, or as an index or the history shows."""
        if url in self._listed or url in self._public:
            return True
        index = self.indexes.known_at(url)
        return bool(index and not index.is_guess and index.listing and index.listing.releases)

    def last_url(self, item: str) -> str:
        return self._taken[item][0] if item in self._taken else self._newest_urls.get(item, item)

    def newest(self, item: str, indexes: Collection[CachedIndex], client: str = "") -> str | None:
        """The version that these indexes would lead to, if they list one."""
        taken = self.last_url(item)
        url = self._choice(item, indexes, taken, client)
        pinned = url == self._passed_over.get(item) and any(index.lists(item, taken) for index in indexes)
        return taken if pinned else url

    def is_doubtful(self, url: str, now: float) -> bool:
        """Whether it may be gone or superseded, or is a package that only the history vouches for."""
        if not (self._newest_urls or self.scopes.of(url)):
            return False
        file = self.scopes.files.get(item := item_of(url))
        last, when = self._taken.get(item, ("", -math.inf))
        lately, listing = (
            now - when < _SEEN_LATELY,
            [each for each in self.indexes.of(item) if each.releases(item)],
        )
        if listing and not (lately and url == last) and self.newest(item, listing) != url:
            return True
        if file and file.certain and file.ecosystem.removes_files and not (lately or listing):
            return True
        return self._may_be_gone(item, url, now)

    def may_be_gone(self, url: str, now: float) -> bool:
        """Whether an index or a page has replaced this very URL, or is about to say."""
        return self._may_be_gone(item_of(url), url, now)

    def record_request(self, request: Request, *, act: bool) -> None:
        """Takes a client's learnable line."""
        url = request.url
        if file := identify(url):
            self._public.add(file)
        if not self._can_read:
            return
        if (not file or file.is_index) and (name := self.scopes.consider(url, request.content_type)):
            index = self.indexes.enter(name, url, request.variant)
            changed = request.status != 304 and request.served not in BODY_FROM_CACHE
            self.clients.subscribe(request.client, index, request.time)
            self.clients.record_index(request.client)
            if act:
                self.indexes.record_served(index, request.variant, request.time, changed=changed)
            elif changed:
                self.indexes.invalidate(index)
        item = self._as_listed(url, file.item if file else item_of(url))
        if item in self._newest_urls or self.scopes.of(item):
            self._record_file(item, request)

    def record_outcome(self, outcome: Outcome) -> None:
        prefetch, result = outcome.prefetch, outcome.result
        arrived = result.in_cache or result is Result.UNCACHEABLE
        if arrived and (name := self.scopes.index_at(prefetch.url)):
            index = self.indexes.enter(name, prefetch.url, prefetch.variant)
            changed = result in (Result.FETCHED, Result.UNCACHEABLE)
            self.indexes.record_served(index, prefetch.variant, outcome.ended, changed=changed)

    def document_read(self, event: DocumentRead) -> None:
        for item, url in assets_of(event).items():
            remember(self._taken, item, (url, event.time), MOST_REMEMBERED)
            # A URL that the history has may be another file with a like name.
            if url != (old := event.read.wanted[item]) and self._variant_of(url) is None:
                remember(self._renamed, item, old, MOST_REMEMBERED)
        if event.read.lookup or event.read.is_for_video or event.read.format is Format.PAGE:
            return
        if (index := self.indexes.document_read(event)) and index.listing:
            for item, releases in index.listing.releases.items():
                for release in releases:
                    if release.url not in self._public or item_of(release.url) != item:
                        remember(self._listed, release.url, item, MOST_REMEMBERED)

    def _as_listed(self, url: str, item: str) -> str:
        return item if item in self._newest_urls else self._listed.get(url, item)

    def _record_file(self, item: str, request: Request) -> None:
        client, url, indexes = request.client, request.url, self._indexes_for(item, request.client)
        if scopes := self.scopes.of(item):
            listed = (
                (index.name, each) for index in indexes for each in index.releases(item) if each.url == url
            )
            named_by, release = next(listed, (scopes[0], Release(url)))
            self.clients.learn_platform(client, named_by.ecosystem, release)
        if (ours := self._choice(item, indexes, url, client)) == url:
            self._passed_over.pop(item, None)
        elif ours:
            remember(self._passed_over, item, ours, MOST_REMEMBERED)
        remember(self._taken, item, (url, request.time), MOST_REMEMBERED)
        if url == self._renamed.get(item):
            del self._renamed[item]
        if self._is_in_archive(item):
            self.clients.record_archive_file(client, is_new=url != self._newest_urls[item])
            # A client that takes packages has all the lists that it is going to ask for.
            for index in indexes:
                index.awaited_until = -math.inf
                self.clients.subscribe(client, index, -math.inf)

    def _choice(self, item: str, indexes: Collection[CachedIndex], taken: str, client: str) -> str | None:
        best = []
        for index in indexes:
            if not (releases := index.releases(item)):
                continue
            ecosystem = index.name.ecosystem
            release = ecosystem.successor(taken, releases, self.clients.platform(client, ecosystem))
            # The lists of a suite that is explicit only have no versions, and are fetched like any other's.
            if release and (release.url == taken or not (index.explicit_only and release.version)):
                best.append(release)
        return max(best, key=lambda each: ecosystem.version_key(each.version)).url if best else None

    def _current(self, item: str, client: str, now: float) -> str | Unlocated:
        taken, indexes = self.last_url(item), self._indexes_for(item, client)
        if not indexes and self._is_list(item):
            return Unlocated.WAIT  # the index that names it may come later in the run
        if self.indexes.any_pending(indexes, now):
            return Unlocated.WAIT
        if all(index.is_guess and not index.releases(item) for index in indexes):
            # A client with a lock file reads no index, and takes what it took before.
            return Unlocated.GONE if self._is_replaced(item, taken) else taken
        removed_if_unlisted = any(index.would_list(taken) for index in indexes)
        if self._is_in_archive(item):
            # A client asks for a suite's lists after the index that names them, unless it has them.
            lists = [each for each in indexes if not each.name.lists_indexes and each.served_at > -math.inf]
            listless = {index.name.suite for index in indexes} - {index.name.suite for index in lists}
            if any(now < self.clients.updating_since(client, suite) + PATIENCE for suite in listless):
                return Unlocated.WAIT
            removed_if_unlisted &= not listless and all(index.listing for index in lists)
        return self.newest(item, indexes, client) or (Unlocated.GONE if removed_if_unlisted else taken)

    def _may_be_gone(self, item: str, url: str, now: float) -> bool:
        if self.scopes.is_asset(item):
            return self.indexes.is_pending(self._last_page) or url == self._renamed.get(item)
        others = [index for index in self.indexes.of(item) if index.url != url]
        return self.indexes.any_pending(others, now) or self._is_replaced(item, url)

    def _is_replaced(self, item: str, url: str) -> bool:
        """A client that has taken it since then overrules the indexes: it may use one that we lack."""
        last, when = self._taken.get(item, ("", 0.0))
        # No one list has all of an archive.
        telling = [
            index
            for index in self.indexes.of(item)
            if index.releases(item) or (index.would_list(url) and not self._is_in_archive(item))
        ]
        overruled = url == last and all(when > index.read_at for index in telling)
        return bool(telling) and not overruled and not any(index.lists(item, url) for index in telling)

    def _indexes_for(self, item: str, client: str) -> list[CachedIndex]:
        indexes = self.clients.subscribed(client, self.indexes.of(item))
        if not self._is_list(item):
            return indexes
        return [
            each for each in indexes if each.name.lists_indexes and item.startswith(f"{each.name.place}/")
        ]

    def _is_list(self, item: str) -> bool:
        return item in self.scopes.files and self.scopes.files[item].is_index

    def _is_in_archive(self, item: str) -> bool:
        file = self.scopes.files.get(item)
        return file is not None and file.ecosystem.is_archive and not file.is_index
