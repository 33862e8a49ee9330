"""New versions that no run leads to: the day's upgrades."""

from dataclasses import replace
from urllib.parse import unquote

from prefetchd.documents.apt import VersionOrder, version_order
from prefetchd.documents.items import DEBS
from prefetchd.documents.kinds import Format
from prefetchd.documents.links import Listing
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import UrlFacts, host_of
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.source import Context, Source
from prefetchd.sources.packages.locator import Locator
from prefetchd.sources.packages.shelves import Shelf

# A package's upgrade is fetched if so many machines have it, and such a share of the archive's machines.
LEAST_MACHINES, LEAST_SHARE = 4, 0.25


class UpgradeSource(Source):
    """Each day's upgrade is of other packages, so no rule foresees it. But machines have the same ones."""

    name = "upgrades"

    def __init__(self, context: Context, locator: Locator) -> None:
        super().__init__(context)
        self._locator = locator

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        locator, read, items = self._locator, event.read, self.context.rules.items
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
