"""New versions that no run leads to: the day's upgrades, and what a prefetched page loads now."""

from dataclasses import replace
from urllib.parse import unquote

from prefetchd.documents.apt import VersionOrder, version_order
from prefetchd.documents.items import DEBS, Family, versioned
from prefetchd.documents.kinds import Format
from prefetchd.documents.links import Listing
from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.model import Outcome, Prefetch, Request, UrlFacts, host_of
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.sources.base import Context, Source
from prefetchd.predict.versions.locator import assets_of
from prefetchd.predict.versions.shelves import Shelf

# A package's upgrade is fetched if so many machines have it, and such a share of the archive's machines.
LEAST_MACHINES, LEAST_SHARE = 4, 0.25


class UpgradeSource(Source):
    """Each day's upgrade is of other packages, so no rule foresees it. But machines have the same ones."""

    name = "upgrades"

    def propose(self, request: Request, offer: Offer) -> bool:
        return False

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        locator, read, items = self.context.locator, event.read, self.context.rules.items
        if read.format is not Format.APT_PACKAGES or not isinstance(event.content, Listing):
            return
        indexes = [i for i in locator.indexes.of(Shelf("apt", host_of(read.url))) if i.url == read.url]
        facts = {item: items.facts(item) or UrlFacts() for item in (*read.wanted, read.url)}
        enough = max(LEAST_MACHINES, LEAST_SHARE * max(each.clients for each in facts.values()))
        common = [
            item for item in event.content.links if item.endswith(DEBS) and facts[item].clients >= enough
        ]
        # A large file cannot be caught up with once the client has begun.
        for item in sorted(common, key=lambda item: -facts[item].clients * (facts[item].size or 0)):
            url, known = locator.newest(item, indexes), facts[item]
            if url and _version(url) > _version(locator.last_url(item)):  # another suite may be ahead
                chance = known.clients / (known.clients + 1)  # that one of them takes it
                candidate = Candidate(url, self.name, read.url, event.time, chance, known, known.variant)
                offer(replace(candidate, confirmed=known.clients))


def _version(deb_url: str) -> VersionOrder:
    return version_order(unquote(deb_url.rpartition("/")[2].split("_")[1]))


class AssetSource(Source):
    """Whoever comes to a page that we prefetched has none of its renamed scripts, styles and images."""

    name = "assets"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._pages: dict[str, Prefetch] = {}  # that are being read

    def propose(self, request: Request, offer: Offer) -> bool:
        return False

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        page, shelves = outcome.prefetch, self.context.locator.indexes.shelves
        if not (outcome.result.in_cache and shelves.may_be_page(page.url)):
            return
        items = self.context.rules.items
        wanted = dict(shelves[Shelf("pages", host_of(page.url))])
        for rule in items.followers(page.url):  # on other hosts
            file = versioned(url := items.url_of(rule.descendant))
            if file and file.family is Family.ASSET:
                wanted[file.item] = url
        if wanted and page.url not in self._pages:
            self._pages[page.url] = page
            self.context.reads.send(Read(page.url, Format.PAGE, page.variant, wanted, stale_ok=True))

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        page = self._pages.pop(event.read.url, None) if event.read.format is Format.PAGE else None
        for item, url in assets_of(event).items():
            if page and url != event.read.wanted[item]:
                facts = self.context.rules.items.facts(item) or UrlFacts()
                variant = facts.variant.for_client(page.variant)
                offer(Candidate(url, self.name, page.url, event.time, page.confidence, facts, variant))
