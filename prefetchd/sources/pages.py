"""The renamed scripts, styles and images of a page that we prefetched."""

from prefetchd.documents.items import asset_item
from prefetchd.documents.kinds import Format
from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.model import Outcome, Prefetch, UrlFacts, host_of
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.source import Context, Source
from prefetchd.sources.packages.locator import Locator, assets_of


class AssetSource(Source):
    """Whoever comes to a page that we prefetched has none of its renamed scripts, styles and images."""

    name = "assets"

    def __init__(self, context: Context, locator: Locator) -> None:
        super().__init__(context)
        self._locator = locator
        self._pages: dict[str, Prefetch] = {}  # that are being read

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        page, scopes = outcome.prefetch, self._locator.scopes
        if not (outcome.result.in_cache and scopes.may_be_page(page.url)):
            return
        items = self.context.rules.items
        wanted = dict(scopes.assets_on(host_of(page.url)))
        for rule in items.followers(page.url):  # on other hosts
            if (item := asset_item(url := items.url_of(rule.descendant))) != url:
                wanted[item] = url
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
