"""Keeps the locator up to date. It offers nothing, and hears of each event before the sources that do."""

from prefetchd.documents.messages import DocumentRead
from prefetchd.ecosystems import identify
from prefetchd.model import Outcome, Request, Variant
from prefetchd.predict.candidate import Offer
from prefetchd.predict.source import Context, Source
from prefetchd.sources.packages.locator import Locator


class PackageObserver(Source):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.locator = Locator(context.reads, context.in_flight)
        context.lookahead.waits.usually_at_once = _downloads_at_once

    def observe(self, request: Request, *, act: bool) -> None:
        self.locator.record_request(request, act=act)

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        self.locator.record_outcome(outcome)

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        self.locator.document_read(event)

    def context_changed(self) -> None:
        items = self.context.rules.items
        self.locator.set_history(
            items.newest_urls,
            self.context.settings.documents,
            lambda item: (rule.descendant for rule in items.followers(item)),
            lambda item: facts.variant if (facts := items.facts(item)) else None,
        )

    def is_public(self, url: str) -> bool:
        return self.locator.is_public(url)

    def usual_variant(self, url: str) -> Variant | None:
        return self.locator.scopes.usual_variant(url)


def _downloads_at_once(url: str) -> int:
    return file.ecosystem.downloads_at_once if (file := identify(url)) else 1
