"""Brings a hoard up to date with releases, by fetching and reading the indexes before the files."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import Format
from prefetchd.documents.messages import Body, Read
from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.hoard.history import History
from prefetchd.hoard.loader import Loader
from prefetchd.hoard.plan import REPLACED, LeftOut, screen
from prefetchd.hoard.proxy import Held, HoardClient
from prefetchd.model import Outcome, Prefetch, Result, UrlFacts, counted, host_of, printable
from prefetchd.predict.reads import Reads
from prefetchd.predict.rulebook import RuleBook
from prefetchd.sources.packages.indexes import PATIENCE
from prefetchd.sources.packages.locator import Locator, Unlocated
from prefetchd.sources.packages.shelves import Shelf, shelf_of
from prefetchd.squid.documents import DocumentReader


class Releases:
    def __init__(
        self,
        history: History,
        client: HoardClient,
        settings: Settings,
        warn: Callable[[str], None],
        *,
        dry_run: bool,
    ) -> None:
        """A dry run goes by the documents that Squid holds, however stale."""
        self.outcomes: dict[str, Outcome] = {}  # of the documents that were fetched
        self._history, self._client, self._settings = history, client, settings
        self._warn, self._dry_run = warn, dry_run
        self._outdated: list[str] = []  # the documents that a dry run would have had to fetch
        self._reader, self._reads = DocumentReader(client, warn), Reads(possible=True)
        self._locator = Locator(self._reads, in_flight=lambda _: False)
        book = RuleBook((url, UrlFacts()) for url in history.urls if item_of(url) in history.items)
        book.add_items({item: history.urls[number] for item, number in history.items.items()}, (), ())
        self._locator.restock(book, settings.documents)
        self._shelves = self._locator.indexes.shelves
        client.usual_variant = self._shelves.usual_variant

    async def read_indexes(self, chosen: Sequence[HoardCandidate]) -> bool:
        """Those that clients asked for, and that list a file of the hoard. Says if there are any."""
        shelves = {shelf_of(item) for c in chosen if (item := item_of(c.url)) in self._history.items}
        if not (shelves := {shelf for shelf in shelves if self._shelves[shelf]}):
            return False
        subscriptions = self._subscriptions(shelves)
        pages = [candidate.url for candidate in chosen if self._assets(candidate.url)]
        async with self._reader:
            # Only a Release file can say where a list is by hash.
            for by_hash in (False, True):
                now = time.time()
                due = [pair for pair in subscriptions if (pair[0] in self._history.items) == by_hash]
                located = [self._locator.locate(item, client, now) for item, client in due]
                await self._load(
                    [url for url in located if isinstance(url, str)] + ([] if by_hash else pages)
                )
        if self._outdated:
            documents = counted(len(self._outdated), "index or page", "indexes or pages")
            self._warn(
                f"Squid showed no fresh copy of {documents}, such as {printable(min(self._outdated))}. "
                "A real run fetches those first, and may bring newer versions than this plan has."
            )
        return bool(self.outcomes)

    def renew(self, candidates: list[HoardCandidate]) -> tuple[list[HoardCandidate], list[LeftOut]]:
        """The candidates with their new versions, and those that are left out."""
        history, settled = self._history, time.time() + PATIENCE
        last_clients = dict(zip(history.rows["url"].tolist(), history.rows["client"].tolist(), strict=True))
        kept, left_out = list[HoardCandidate](), list[LeftOut]()
        for old in candidates:
            if old.reason is Reason.GIVEN or (item := item_of(old.url)) not in history.items:
                kept.append(old)
                continue
            number = history.number(old.url)  # a saved set may name a version that this history lacks
            client = last_clients[history.items[item] if number is None else number]
            url = self._locator.locate(item, history.names[client], settled)
            if moved := isinstance(url, str) and url != old.url:
                passed, refused = screen([old._replace(url=str(url))], history.item_facts, self._settings)
                kept += passed
                left_out += refused
            # apt takes only the newest. Elsewhere, an older version that is still listed may be pinned.
            superseded = moved and shelf_of(item).kind == "apt" and history.number(str(url)) is None
            if url is Unlocated.GONE or superseded or self._locator.may_be_gone(old.url, settled):
                left_out.append(LeftOut(old, REPLACED))
            else:
                kept.append(old)
        return kept, list({entry.candidate.url: entry for entry in left_out}.values())

    def _assets(self, url: str) -> Mapping[str, str]:
        return self._shelves[Shelf("pages", host_of(url))] if self._shelves.may_be_page(url) else {}

    def _subscriptions(self, shelves: set[Shelf]) -> list[tuple[str, str]]:
        """Each index's item, with each client that has asked for it."""
        history = self._history
        names = map(self._shelves.index_at, history.urls)
        numbers = [number for number, name in enumerate(names) if name and name.shelf in shelves]
        rows = history.rows[np.isin(history.rows["url"], numbers) & ~history.rows["failed"]]
        pairs = dict.fromkeys(zip(rows["item"].tolist(), rows["client"].tolist(), strict=True))
        return [(item_of(history.urls[item]), history.names[client]) for item, client in pairs]

    async def _load(self, urls: list[str]) -> None:
        documents = [HoardCandidate(url, Reason.RULE, 1.0) for url in dict.fromkeys(urls)]
        allowed, _ = screen(documents, self._history.item_facts, self._settings)
        await Loader(allowed, self._fetch, self._settings).run()

    async def _fetch(self, prefetch: Prefetch, on_headers: Callable[[], None] | None = None) -> Outcome:
        url, variant, bodies = prefetch.url, self._history.variant(prefetch.url), list[Body]()
        if self._dry_run:
            outcome = await self._look_up(prefetch._replace(variant=variant))
        else:
            outcome = await self._client.fetch(prefetch._replace(variant=variant), on_headers, bodies.append)
        self._locator.settle(outcome)
        if assets := self._assets(url):
            self._reads.send(Read(url, Format.PAGE, variant, assets, stale_ok=True))
        while reads := self._reads.take_unsent():
            for read in reads:
                event = await self._reader.read(read, bodies[0] if bodies and read.url == url else None)
                self._reads.answered(event)
                self._locator.document_read(event)
        self.outcomes[url] = outcome._replace(prefetch=prefetch)
        return self.outcomes[url]

    async def _look_up(self, prefetch: Prefetch) -> Outcome:
        """Stands in for a fetch, so that whatever copy Squid has is read."""
        if await self._client.held(prefetch.url) is not Held.FRESH:
            self._outdated.append(prefetch.url)
        return Outcome(prefetch, Result.ALREADY_CACHED, time.time(), time.time(), 200, 0)
