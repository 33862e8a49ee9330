"""Brings a hoard up to date with releases, by fetching and reading the indexes before the files."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import Format
from prefetchd.documents.messages import Body, Read
from prefetchd.ecosystems import ECOSYSTEMS
from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.hoard.fetching import loader_for
from prefetchd.hoard.history import History
from prefetchd.hoard.plan import REPLACED, LeftOut, screen
from prefetchd.loading.proxy import Held, LoadingClient
from prefetchd.model import Outcome, Prefetch, Result, Transfer, Variant, counted, host_of, printable
from prefetchd.predict.reads import Reads
from prefetchd.sources.packages.indexes import PATIENCE
from prefetchd.sources.packages.locator import Locator, Unlocated
from prefetchd.sources.packages.scopes import Scope
from prefetchd.squid.documents import DocumentReader

_ROWS_SEARCHED = 5000  # of all clients, after a document


class Releases:
    def __init__(
        self,
        history: History,
        client: LoadingClient,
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
        self._locator.set_history(
            {item: history.urls[number] for item, number in history.items.items()},
            settings.documents,
            self._followers,
            lambda url: None if history.number(url) is None else history.variant(url),
        )
        self._scopes = self._locator.scopes
        client.usual_variant = lambda url: self._scopes.usual_variant(url) or Variant()

    async def read_indexes(self, chosen: Sequence[HoardCandidate]) -> bool:
        """Those that clients asked for, and that list a file of the hoard. Says if there are any."""
        self._find_unusual_indexes(chosen)
        scopes = {scope for candidate in chosen for scope in self._scopes.of(item_of(candidate.url))}
        if not (scopes or any(self._scopes.is_asset(item_of(candidate.url)) for candidate in chosen)):
            return False
        subscriptions = self._subscriptions(scopes)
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
        kept, left_out = list[HoardCandidate](), list[LeftOut]()
        for old in candidates:
            scopes = self._scopes.of(item := item_of(old.url))
            if old.reason is Reason.GIVEN or not (scopes or item in history.items):
                kept.append(old)
                continue
            number = history.number(old.url)  # a saved set may name a version that this history lacks
            last_row = self._last_rows[history.items[item] if number is None else number]
            url = self._locator.locate(item, history.names[history.rows["client"][last_row]], settled)
            if moved := isinstance(url, str) and url != old.url:
                facts = {str(url): history.item_facts(old.url)}  # its name may be unlike the old one's
                passed, refused = screen([old._replace(url=str(url))], facts.__getitem__, self._settings)
                kept += passed
                left_out += refused
            # An archive's clients take only the newest. Elsewhere, an older version may be pinned.
            in_archive = any(scope.ecosystem.is_archive for scope in scopes)
            superseded = moved and in_archive and history.number(str(url)) is None
            if url is Unlocated.GONE or superseded or self._locator.may_be_gone(old.url, settled):
                left_out.append(LeftOut(old, REPLACED))
            else:
                kept.append(old)
        return kept, list({entry.candidate.url: entry for entry in left_out}.values())

    def _assets(self, url: str) -> Mapping[str, str]:
        return self._scopes.assets_on(host_of(url)) if self._scopes.may_be_page(url) else {}

    def _find_unusual_indexes(self, chosen: Sequence[HoardCandidate]) -> None:
        if any(each.may_identify(candidate.url) for candidate in chosen for each in ECOSYSTEMS):
            for candidate in chosen:
                self._scopes.consider(candidate.url)

    def _followers(self, url: str) -> list[str]:
        """The items that its last client went on to."""
        rows, number = self._history.rows, self._history.number(url)
        if number is None or (last := self._last_rows.get(number)) is None:
            return []
        soon = rows[last + 1 : last + _ROWS_SEARCHED]
        following = soon["url"][soon["client"] == rows["client"][last]][: self._settings.mining.max_ahead]
        return [item_of(self._history.urls[each]) for each in following.tolist()]

    @cached_property
    def _last_rows(self) -> dict[int, int]:
        return {number: row for row, number in enumerate(self._history.rows["url"].tolist())}

    def _subscriptions(self, scopes: set[Scope]) -> list[tuple[str, str]]:
        """Each index's item, with each client that has asked for it."""
        history = self._history
        names = map(self._scopes.index_at, history.urls)
        numbers = [number for number, name in enumerate(names) if name and Scope.of(name) in scopes]
        rows = history.rows[np.isin(history.rows["url"], numbers) & ~history.rows["failed"]]
        pairs = dict.fromkeys(zip(rows["item"].tolist(), rows["client"].tolist(), strict=True))
        return [(item_of(history.urls[item]), history.names[client]) for item, client in pairs]

    async def _load(self, urls: list[str]) -> None:
        documents = [HoardCandidate(url, Reason.RULE, 1.0) for url in dict.fromkeys(urls)]
        allowed, _ = screen(
            documents, self._history.item_facts, self._settings, known_urls=self._history.urls
        )
        await loader_for(allowed, self._fetch, self._settings, self._history.urls).run()

    async def _fetch(self, prefetch: Prefetch, transfer: Transfer | None = None) -> Outcome:
        url, variant, bodies = prefetch.url, self._history.variant(prefetch.url), list[Body]()
        if self._dry_run:
            outcome = await self._look_up(prefetch._replace(variant=variant))
        else:
            outcome = await self._client.fetch(prefetch._replace(variant=variant), transfer, bodies.append)
        self._locator.record_outcome(outcome)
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
