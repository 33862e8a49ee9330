"""New versions that no run leads to: the day's upgrades."""

from dataclasses import replace
from statistics import fmean

from prefetchd.documents.messages import DocumentRead
from prefetchd.ecosystems import identify
from prefetchd.model import UrlFacts
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.source import Context, Source
from prefetchd.sources.packages.locator import Locator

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
        index = None if read.lookup or read.is_for_video else locator.indexes.known_at(read.url)
        if not (index and index.listing and index.name.ecosystem.is_archive) or index.name.lists_indexes:
            return
        facts = {item: items.facts(item) or UrlFacts() for item in (*read.wanted, read.url)}
        enough = max(LEAST_MACHINES, LEAST_SHARE * max(each.clients for each in facts.values()))
        common = [item for item in index.listing.releases if facts[item].clients >= enough]
        # A large file cannot be caught up with once the client has begun.
        for item in sorted(common, key=lambda item: -facts[item].clients * (facts[item].size or 0)):
            url, known = locator.newest(item, [index]), facts[item]
            if url and _is_newer(url, locator.last_url(item)):
                chance = known.clients / (known.clients + 1)  # that one of them takes it
                candidate = Candidate(url, self.name, read.url, event.time, chance, known, known.variant)
                offer(replace(candidate, typical_size=fmean(facts[each].size or 0 for each in common)))


def _is_newer(url: str, taken: str) -> bool:
    """Another suite may be ahead. The names are compared, since they lack the epoch that an index has."""
    new, old = identify(url), identify(taken)
    if not (new and old and new.version and old.version):
        return url != taken
    return bool(new.ecosystem.version_key(new.version) > new.ecosystem.version_key(old.version))
