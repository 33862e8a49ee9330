"""One hoard, from the log's new lines to what Squid holds in the end."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.hoard import saved
from prefetchd.hoard.candidates import Collector, HoardCandidate, Reason
from prefetchd.hoard.clients import requests_of
from prefetchd.hoard.fetching import loader_for
from prefetchd.hoard.history import History, read_history
from prefetchd.hoard.negative_cache import NegativeCache
from prefetchd.hoard.plan import STALE, LeftOut, Plan, cut, screen
from prefetchd.hoard.versions import Releases
from prefetchd.loading.proxy import Held, LoadingClient
from prefetchd.loading.redirects import MOST_REDIRECTS, is_redirect, target_of, without_query
from prefetchd.loading.tunnels import about_tunnel, treatment_of_hosts
from prefetchd.mining.arrays import distinct
from prefetchd.model import Outcome, PrefetchdError, Progress, host_of
from prefetchd.squid.bumping import Treatment
from prefetchd.state.directory import Kind, StateDir
from prefetchd.store.database import Database, StoreError
from prefetchd.store.keys import NodeKey
from prefetchd.training.ingest import Ingester
from prefetchd.training.retention import expire

T = TypeVar("T")

MOST_REQUESTS = 2_000_000
_SURVEY_ROUNDS = 8


class Order(NamedTuple):
    urls: Sequence[str] = ()
    clients: Sequence[str] = ()
    horizon: float = 0.0
    load: Path | None = None
    save: Path | None = None
    dry_run: bool = False


@dataclass
class Report:
    """`outcomes` and `held` follow `plan.chosen`, and are empty after a dry run."""

    dry_run: bool
    plan: Plan = field(default_factory=lambda: Plan([], 0, 0))
    left_out: list[LeftOut] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    held: list[Held] = field(default_factory=list)


class Hoard:
    def __init__(
        self,
        settings: Settings,
        order: Order,
        on_progress: Progress,
        warn: Callable[[str], None],
    ) -> None:
        self._settings, self._order, self._on_progress, self._warn = settings, order, on_progress, warn
        self._report = Report(order.dry_run or settings.prefetch.dry_run)

    def run(self) -> Report:
        lock = StateDir(self._settings).lock
        with nullcontext() if self._report.dry_run else lock(Kind.HOARD, busy="Another hoard is at work."):
            asyncio.run(self._plan_and_load(*self._candidates()))
        return self._report

    def _candidates(self) -> tuple[list[HoardCandidate], History]:
        order, settings = self._order, self._settings
        candidates = saved.load(order.load) if order.load else []
        history = self._history()
        if not order.load:
            if not (len(history.rows) or order.urls):
                raise PrefetchdError(
                    "There is no history to hoard from. Set squid.access_log, or run `prefetchd train LOG`."
                )
            self._on_progress("Mining", 0, None)
            by_hand = order.urls and not order.clients
            rows = history.rows[:0] if by_hand else requests_of(order.clients, history, settings)
            collector = Collector(history, settings)
            candidates = collector.collect(rows, order.urls)
            for warning in sorted(collector.warnings):
                self._warn(warning)
        candidates, self._report.left_out = screen(
            candidates, history.facts, settings, saved=bool(order.load), known_urls=history.urls
        )
        if order.save:
            saved.save(order.save, candidates)
        return candidates, history

    def _history(self) -> History:
        with Database(self._settings) as database:
            NodeKey(self._settings).require(database)
            if not self._order.load:
                self._store_new_lines(database)
            if not self._report.dry_run:
                expire(database, self._settings)
            self._on_progress("Reading the history", 0, None)
            return read_history(database, self._settings, MOST_REQUESTS)

    def _store_new_lines(self, database: Database) -> None:
        ingester = Ingester(
            database,
            self._settings,
            on_progress=lambda name, *done: self._on_progress(f"Reading {name}", *done),
        )
        try:
            ingester.store_configured_log()
        except StoreError:
            raise
        except (PrefetchdError, OSError) as error:
            cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else error
            self._warn(f"Going by the stored history alone: {cause}")
        for warning in ingester.stored.warnings:
            self._warn(warning)

    async def _plan_and_load(self, candidates: list[HoardCandidate], history: History) -> None:
        report, horizon = self._report, self._order.horizon
        negative_cache = NegativeCache(self._settings)
        # What the operator names is always tried again.
        named = {candidate.url for candidate in candidates if candidate.reason is Reason.GIVEN}

        def objection(url: str) -> str | None:
            return None if url in named else negative_cache.objection(url, horizon)

        candidates = self._without(candidates, objection)
        report.plan = cut(candidates, self._settings.hoard)
        if self._settings.prefetch.dry_run:
            if any(item_of(candidate.url) in history.items for candidate in report.plan.chosen):
                self._warn("With prefetch.dry_run no index is read. A real run may bring newer versions.")
            return
        async with LoadingClient(self._settings, horizon, history.variant) as client:
            releases = Releases(history, client, self._settings, self._warn, dry_run=report.dry_run)
            if await releases.read_indexes(report.plan.chosen):
                candidates, replaced = releases.renew(candidates)
                report.left_out += replaced
                candidates = self._without(candidates, objection)
                report.plan = cut(candidates, self._settings.hoard)
            if horizon:
                await self._replace_short_lived(candidates, named, client)
            if report.dry_run:
                return
            outcomes = await self._load(report.plan.chosen, client, history)
            report.outcomes = [releases.outcomes.get(each.prefetch.url, each) for each in outcomes]
            await self._follow_redirects(client, history)
            # Only now: loading the later objects may have pushed out the earlier ones.
            urls = [candidate.url for candidate in report.plan.chosen]
            report.held = await self._ask("Verifying", client.held, urls)
        for outcome, held in zip(report.outcomes, report.held, strict=True):
            negative_cache.learn(outcome, held, horizon)
        negative_cache.save()
        await self._warn_of_tunnels(history)

    async def _load(
        self, candidates: list[HoardCandidate], client: LoadingClient, history: History
    ) -> list[Outcome]:
        spent = sum(outcome.size for outcome in self._report.outcomes)
        loader = loader_for(candidates, client.load, self._settings, history.urls, spent)
        return await loader.run(lambda done: self._on_progress("Loading", done, len(candidates)))

    async def _follow_redirects(self, client: LoadingClient, history: History) -> None:
        """A target joins the plan for the same reason as the URL that led to it, if the guard allows."""
        report = self._report
        candidates, outcomes = report.plan.chosen, report.outcomes
        seen = {candidate.url for candidate in candidates}
        for _ in range(MOST_REDIRECTS):
            targets = []
            for candidate, outcome in zip(candidates, outcomes, strict=True):
                if is_redirect(outcome) and (url := target_of(outcome)) and url not in seen:
                    seen.add(url)
                    targets.append(candidate._replace(url=url, size=None, origin_ms=None))
            candidates, refused = screen(targets, history.facts, self._settings, known_urls=history.urls)
            for target, why in refused:
                report.left_out.append(LeftOut(target._replace(url=without_query(target.url)), why))
            if not candidates:
                return
            outcomes = await self._load(candidates, client, history)
            report.plan.chosen.extend(candidates)
            report.outcomes += outcomes

    async def _warn_of_tunnels(self, history: History) -> None:
        """An https URL in this node's history shows that its host is bumped, so only the others are tried."""
        own = history.rows[~history.rows["elsewhere"] & ~history.rows["failed"]]
        known = (history.urls[number] for number in distinct(own["url"]).tolist())
        bumped = {host_of(url) for url in known if url.startswith("https://")}
        loaded = (each.prefetch.url for each in self._report.outcomes if each.result.in_cache)
        treatments = await treatment_of_hosts(
            self._settings, (url for url in loaded if host_of(url) not in bumped)
        )
        for host, treatment in treatments.items():
            if treatment is Treatment.TUNNELLED:
                self._warn(f"Hoarded in vain: {about_tunnel(host)}.")

    async def _replace_short_lived(
        self, candidates: list[HoardCandidate], named: set[str], client: LoadingClient
    ) -> None:
        """The log holds no expiry times, but Squid knows them for what it has cached, however stale."""
        asked = set(named)
        for _ in range(_SURVEY_ROUNDS):
            urls = [candidate.url for candidate in self._report.plan.chosen if candidate.url not in asked]
            asked.update(urls)
            answers = await self._ask("Asking Squid for lifetimes", client.is_short_lived, urls)
            if urls and all(answer is None for answer in answers):
                self._warn(f"Squid at {self._settings.squid.proxy_name} told no lifetimes for --for.")
            if not (stale := {url: STALE for url, short in zip(urls, answers, strict=True) if short}):
                return
            candidates = self._without(candidates, stale.get)
            self._report.plan = cut(candidates, self._settings.hoard)

    def _without(
        self, candidates: list[HoardCandidate], objection: Callable[[str], str | None]
    ) -> list[HoardCandidate]:
        left_out: dict[str, LeftOut] = {}
        for candidate in candidates:
            if why := objection(candidate.url):
                left_out.setdefault(candidate.url, LeftOut(candidate, why))
        self._report.left_out += left_out.values()
        return [candidate for candidate in candidates if candidate.url not in left_out]

    async def _ask(self, step: str, question: Callable[[str], Awaitable[T]], urls: list[str]) -> list[T]:
        answers: list[T] = []
        width = self._settings.prefetch.concurrency
        for first in range(0, len(urls), width):
            answers += await asyncio.gather(*map(question, urls[first : first + width]))
            self._on_progress(step, len(answers), len(urls))
        return answers
