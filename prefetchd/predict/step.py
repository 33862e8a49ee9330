"""What a source tells the lookahead about each request that it expects."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from prefetchd.model import UrlFacts, Variant

SIZE_IF_UNKNOWN = 256 << 10


class Step(NamedTuple):
    url: str  # "" while it is not known yet; the client still spends time on it
    chance: float  # that the client asks for it
    facts: UrlFacts  # the evidence that the guard goes by, with the size if that is known
    variant: Variant
    position: float | None = None  # seconds from the path's first request to it, in the history
    vouched: bool = False  # a document names it
    private: bool = False  # its query is the token of this client
    names_more: bool = False  # a document from which later steps will be learned
    waits_for_all: bool = False  # neither it nor a later step is asked for until the earlier ones are done
    typical_size: float = 0.0  # of the path's objects, if its source knows more of them than are in reach


# Takes the time, and gives the steps that the client has not been logged for, in its order. May be lazy.
LayOut = Callable[[float], Iterable[Step]]
