"""What a source hands to admission."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from prefetchd.model import UrlFacts, Variant
from prefetchd.predict.counters import Skip
from prefetchd.predict.guard import Refusal


@dataclass(slots=True)
class Candidate:
    url: str
    source: str  # its name
    trigger: str  # the URL that led to it
    time: float  # when the trigger was logged
    confidence: float  # the chance that a client asks for it while the copy lasts
    facts: UrlFacts  # the evidence that the guard goes by
    variant: Variant  # the headers that the client will ask with
    delay: float = 0.0  # seconds to wait before fetching
    fallback: bool = False  # offered in place of one that was declined
    typical_size: float = 0.0  # of the objects that it comes with, if they are unlike the usual ones
    vouched: bool = False  # a document names it, so it is no guess that one person's URL is wanted again
    private: bool = False  # its query is the token of the client whom it is for
    for_player: bool = False
    place: int = 0  # along its client's path

    @property
    def odds(self) -> float:
        """Hits gained for each fetch wasted."""
        return self.confidence / (1 - self.confidence) if self.confidence < 1 else math.inf


# Gives the reason why a candidate is not fetched, or None if it will be.
Offer = Callable[[Candidate], Refusal | Skip | None]
