"""What a source is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from prefetchd.config import Settings
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import Outcome, Request
from prefetchd.predict.budget.allowance import Prices
from prefetchd.predict.candidate import Offer
from prefetchd.predict.live.counts import LiveCounts
from prefetchd.predict.reads import Reads
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.versions.locator import Locator
from prefetchd.predict.video.streams import Streams


@dataclass(slots=True)
class Context:
    """Shared by all sources. `settings` and `rules` are replaced as they change."""

    settings: Settings
    rules: RuleBook
    live: LiveCounts  # kept up only under the `budget` strategy
    prices: Callable[[], Prices]  # lets a source pass over what the budget would not take
    give_way: Callable[[str, float], None]  # from this time on, a URL is the client's to fetch, or nobody's
    reads: Reads  # takes commands to read a document
    locator: Locator
    streams: Streams
    explained: Request | None = None  # a line whose sequel a source knows, so that later ones need not guess


class Source(ABC):
    name: ClassVar[str]

    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def propose(self, request: Request, offer: Offer) -> bool:
        """Offer what may follow a learnable line or a redirect, best first. Says if it knew of anything."""

    def settle(self, outcome: Outcome, offer: Offer) -> None:  # noqa: B027
        """A prefetch of any source has ended."""

    def part_read(self, request: Request, offer: Offer) -> None:  # noqa: B027
        """A client has read a part of an object, or the log cannot rule that out."""

    def document_read(self, event: DocumentRead, offer: Offer) -> None:  # noqa: B027
        """A command to read, of any source, has been answered."""

    def advance(self, now: float) -> None:  # noqa: B027
        """Called about once a second."""

    def rules_changed(self) -> None:  # noqa: B027
        """Drop whatever was derived from the old rules.

        The book is packed, so sources keep what they unpack. Without that, the daemon takes a tenth longer.
        """
