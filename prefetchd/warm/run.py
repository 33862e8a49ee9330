"""One warming: for each file its documents, as far as they lead, and then its packages or pages."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from prefetchd.config import Settings
from prefetchd.ecosystems.base import Ecosystem, Lookup, Requirement
from prefetchd.ecosystems.locks import Lock, Target, shown
from prefetchd.ecosystems.walk import DEEPEST, MOST_REQUIREMENTS, Walk
from prefetchd.loading.proxy import LoadingClient
from prefetchd.loading.redirects import sendable
from prefetchd.loading.tunnels import about_tunnel, name_of, treatment_of_hosts
from prefetchd.model import Progress, Variant, host_of
from prefetchd.parsing.links import MOST_LINKS, whole
from prefetchd.squid.bumping import Treatment
from prefetchd.state.journal import Journal
from prefetchd.warm.fetcher import Fetcher, Order
from prefetchd.warm.inputs import Input
from prefetchd.warm.lists import read_sitemap
from prefetchd.warm.report import Entry, Report

MOST_SITEMAPS = 1000  # that one sitemap index names

# The daemon's defaults are for guesses. What a file names is known to be wanted, however large.
_LIMITS = {"max_size": "4GB", "timeout": "30m", "per_host": 8}


class _NoJournal(Journal):
    def note_sent(self, address: str, method: str, url: str) -> None:
        """No daemon has run with these settings, so nobody would read it."""


async def warm(
    inputs: Sequence[Input], target: Target, settings: Settings, on_progress: Progress, *, dry_run: bool
) -> Report:
    chosen = settings.prefetch.model_fields_set
    settings = settings.changed(prefetch={key: value for key, value in _LIMITS.items() if key not in chosen})
    journal = Journal(settings) if settings.state_dir.exists() else _NoJournal(settings)
    report = Report(dry_run)
    async with LoadingClient(settings, journal=journal) as client:
        fetcher = Fetcher(settings, client, report, on_progress)
        for each in inputs:
            report.skipped += (Entry(each.name, *skipped) for skipped in each.lock.skipped)
            if each.ecosystem:
                await _Packages(each.name, each.ecosystem, each.lock, target, fetcher, report).load()
            else:
                pages = each.lock.files + await _pages_of_sitemaps(each, fetcher, report)
                await fetcher.load(each.name, (Order(url, Variant()) for url in pages))
        await fetcher.verify()
    if not dry_run:
        await _check_tunnels(settings, report)
    return report


async def _check_tunnels(settings: Settings, report: Report) -> None:
    """Marks as missing what no client could get."""
    secure = [wanted for wanted in report.cached if wanted.url.startswith("https://")]
    treatments = await treatment_of_hosts(settings, (wanted.url for wanted in secure))
    report.unchecked_hosts = [name_of(host) for host in treatments if treatments[host] is Treatment.UNKNOWN]
    for wanted in secure:
        if treatments[host := host_of(wanted.url)] is Treatment.TUNNELLED:
            wanted.why_missing = f"{about_tunnel(host)}, or give the port that bumps it with --proxy"


async def _pages_of_sitemaps(index: Input, fetcher: Fetcher, report: Report) -> list[str]:
    """As the protocol says, an index names no other index, and a sitemap speaks for its own host alone."""
    orders, pages = [Order(url, Variant()) for url in dict.fromkeys(index.sitemaps)], list[str]()
    await fetcher.load(index.name, orders[:MOST_SITEMAPS])
    report.is_partial |= report.dry_run and bool(orders)
    for number, order in enumerate(orders, 1):
        if number > MOST_SITEMAPS or len(pages) > MOST_LINKS:
            why = f"the limit is {MOST_SITEMAPS:,} sitemaps and {MOST_LINKS:,} pages"
            report.unresolved.append(Entry(index.name, f"sitemap {number:,} and those after it", why))
            break
        if not (found := await fetcher.read(order, lambda url, pieces: (url, read_sitemap(whole(pieces))))):
            continue
        final_url, links = found
        hosts = host_of(final_url), host_of(sendable(order.url))
        own = [url for url in links.pages if host_of(sendable(url)) in hosts][:MOST_LINKS]
        pages += own
        if links.sitemaps or own != links.pages:
            why = f"it names further sitemaps, pages of other hosts, or over {MOST_LINKS:,} pages"
            report.unresolved.append(Entry(index.name, f"part of sitemap {number:,}", why))
    return pages


class _Packages:
    """The packages of one lock file."""

    def __init__(
        self, file: str, ecosystem: Ecosystem, lock: Lock, target: Target, fetcher: Fetcher, report: Report
    ) -> None:
        self._file, self._ecosystem, self._lock = file, ecosystem, lock
        self._fetcher, self._report = fetcher, report
        self._index = sendable(target.registry).rstrip("/") + "/" if target.registry else None
        self._platform = lock.platform or target.platform._replace(runtime="")
        self._answered: dict[Lookup, Any] = {}
        self._reported: set[Entry] = set()

    async def load(self) -> None:
        urls, roots = [*self._lock.files, *await self._pinned_files()], self._lock.roots
        # Where the nearest version wins, one root's choice must not overrule another's.
        for together in [[root] for root in roots] if self._ecosystem.nearest_wins else [roots]:
            urls += await self._walked(together)
        await self._fetcher.load(self._file, map(self._order, urls))

    async def _pinned_files(self) -> list[str]:
        """A resolution begins with the index, whose answer is the release."""
        lookups = {
            requirement: first
            for requirement in self._lock.pinned
            if isinstance(first := next(self._ecosystem.resolve(requirement, self._platform, ())), Lookup)
        }
        releases = await self._answers(list(lookups.values()))
        self._unresolved([each for each, release in zip(lookups, releases, strict=True) if not release])
        return [release.url for release in releases if release]

    async def _walked(self, roots: list[Requirement]) -> list[str]:
        walk = Walk(self._ecosystem, self._platform)
        for requirement in roots:
            walk.add(requirement)
        while lookups := walk.take_lookups():
            for lookup, answer in zip(lookups, await self._answers(lookups), strict=True):
                walk.answer(lookup, answer)
        self._unresolved(walk.unresolved())
        if walk.is_cut_short:
            why = f"the limit is {DEEPEST} levels and {MOST_REQUIREMENTS:,} requirements"
            self._report.unresolved.append(Entry(self._file, "further dependencies", why))
        return [step.url for step in walk.steps() if not step.is_index]

    async def _answers(self, lookups: list[Lookup]) -> list[Any]:
        orders = {
            each: self._index_order(each) if each.is_index else self._order(each.url) for each in lookups
        }
        await self._fetcher.load(self._file, orders.values())
        self._report.is_partial |= self._report.dry_run and bool(orders)
        for lookup, order in orders.items():
            if lookup not in self._answered and not (lookup.is_large and self._lock.is_complete):
                self._answered[lookup] = await self._fetcher.read(order, partial(self._answer, lookup))
        return [self._answered.get(lookup) for lookup in lookups]

    def _answer(self, lookup: Lookup, url: str, pieces: Iterator[bytes]) -> Any:
        if (wanted := lookup.requirement) and (more := self._lock.constraints.get(wanted.name)):
            constraint = ",".join(filter(None, (wanted.constraint, more)))
            lookup = lookup._replace(requirement=wanted._replace(constraint=constraint))
        return self._ecosystem.answer(lookup._replace(url=url), pieces)

    def _order(self, url: str) -> Order:
        return Order(url, self._ecosystem.file_variant, is_package=True)

    def _index_order(self, lookup: Lookup) -> Order:
        variant = self._lock.index_variant or self._ecosystem.index_variants[0]
        is_trusted = bool(self._index and sendable(lookup.url).startswith(self._index))
        return Order(lookup.url, variant, True, is_trusted, lookup.may_be_absent)

    def _unresolved(self, requirements: list[Requirement]) -> None:
        if self._report.dry_run:
            return
        why = "its index or metadata could not be read, or lists no release that fits"
        for number, each in enumerate(requirements, 1):
            name = ":".join(shown(part, number) for part in each.name.split(":", 1))
            entry = Entry(self._file, f"{name} {each.constraint[:100]}".strip(), why)
            if entry not in self._reported:
                self._reported.add(entry)
                self._report.unresolved.append(entry)
