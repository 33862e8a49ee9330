"""What a source of predictions is given, and what it may do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from prefetchd.config import Settings
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import Outcome, Prefetch, Request, Variant
from prefetchd.predict.budget.allowance import Prices
from prefetchd.predict.candidate import Offer
from prefetchd.predict.live.counts import LiveCounts
from prefetchd.predict.lookahead import Lookahead
from prefetchd.predict.reads import Reads
from prefetchd.predict.rulebook import RuleBook


@dataclass(slots=True)
class Context:
    """Shared by all sources. `settings` and `rules` are replaced as they change."""

    settings: Settings
    rules: RuleBook
    live: LiveCounts  # kept up only under the `budget` strategy
    prices: Callable[[], Prices]  # lets a source pass over what the budget would not take
    in_flight: Callable[[str], list[Prefetch]]  # the prefetches of a URL that await their outcome
    lookahead: Lookahead  # for a source that knows the order of what comes next
    reads: Reads  # takes commands to read a document


class Source:
    """A source only proposes, and does no I/O. It overrides the events that concern it."""

    name: ClassVar[str] = ""  # in `status` and the metrics; empty if it never offers anything itself

    def __init__(self, context: Context) -> None:
        self.context = context

    def observe(self, request: Request, *, act: bool) -> None:
        """Learn from a learnable line, before any source proposes. Without `act`, it is an old line."""

    def recall(self, request: Request) -> None:
        """A line from just before a restart. Its client may still be at work."""

    def propose(self, request: Request, offer: Offer) -> bool:
        """Offer what may follow a learnable line or a redirect, best first. Says if it knew of anything."""
        return False

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        """A prefetch of any source has ended."""

    def part_read(self, request: Request, offer: Offer) -> None:
        """A client has read a part of an object, or the log cannot rule that out."""

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        """A command to read, of any source, has been answered."""

    def advance(self, now: float) -> None:
        """Called about once a second."""

    def context_changed(self) -> None:
        """The rules or the settings are new. Drop whatever was derived from the old ones."""

    def is_public(self, url: str) -> bool:
        """Whether it knows the URL to be the same for everybody: a package's file or index, or a segment."""
        return False

    def is_whole_file(self, request: Request) -> bool:
        """Whether it knows that a 206 was for all of an object, where the log has no Range to say so."""
        return False

    def usual_variant(self, url: str) -> Variant | None:
        """The headers of the client that would ask for the URL, for a log that has none."""
        return None


# Makes the sources of each strategy, in the order in which they hear of events and may spend the budget.
MakeSources = Callable[[Context], Mapping[str, Sequence[Source]]]
