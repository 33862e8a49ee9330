"""The values that every floor shares."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import lru_cache
from itertools import compress
from operator import attrgetter
from typing import Any, NamedTuple

WEB_SCHEMES = ("http://", "https://")
DAY_MS = 86_400_000
LONGEST_URL = 8191  # Squid refuses longer ones
WHOLE_RANGE = "bytes=0-"  # how video players ask for a whole object

# Takes what is being done, how much of it is done, and out of how much.
Progress = Callable[[str, float, float | None], None]


class PrefetchdError(Exception):
    """A failure whose message tells an operator the cause. It is shown without a traceback."""


class UsageError(PrefetchdError):
    """A wrong argument or setting."""


class Served(StrEnum):
    """Where Squid took a reply from."""

    CACHE = "cache"
    REVALIDATED = "revalidated"  # the body from the cache, after a round trip to the origin
    SHARED = "shared"  # joined a download that was already on its way
    ORIGIN = "origin"
    DENIED = "denied"
    OTHER = "other"  # tunnels, Squid's own errors, and logs with no result tag


BODY_FROM_CACHE = frozenset({Served.CACHE, Served.REVALIDATED})  # a hit, as Squid counts
ORIGIN_SPARED = frozenset({Served.CACHE, Served.SHARED})
_NOT_DENIED = frozenset(Served) - {Served.DENIED}


def is_learnable(method: str | None, status: int, url: str, served: Served, range: str | None) -> bool:
    answered = status in (200, 304) or (status == 206 and range == WHOLE_RANGE)
    return answered and method == "GET" and served in _NOT_DENIED and url.startswith(WEB_SCHEMES)


def is_in_parts(status: int, range: str | None) -> bool:
    return status == 206 and range != WHOLE_RANGE


def object_size(status: int, size: int | None, range: str | None, aborted: bool) -> int | None:
    whole = status == 200 or (status == 206 and range == WHOLE_RANGE)
    return size if whole and not aborted else None


class Variant(NamedTuple):
    """The request headers that choose among a URL's copies. None is unknown, and "" is not sent."""

    accept_encoding: str | None = None
    accept: str | None = None

    def for_client(self, latest: "Variant") -> "Variant":
        """How a client will ask for an object that was asked for like this, given its `latest` request.

        Its own headers hold for requests of the same kind. An index and its files are not of one kind.
        """
        return latest if self.accept in (None, latest.accept) else self


shared_variant = lru_cache(maxsize=256)(Variant)  # one object for equal headers, of which there are few
UNKNOWN_VARIANT = shared_variant(None, None)


@dataclass(slots=True, unsafe_hash=True)
class Request:
    """One log line. A field that the line lacks is None. To change one, use `dataclasses.replace`.

    Text is always valid Unicode: a byte that is not UTF-8 is read as U+FFFD and its two hex digits.
    """

    time: float
    elapsed_ms: int | None
    address: str
    result: str | None
    status: int
    size: int | None
    method: str | None
    url: str
    user: str | None = None
    hierarchy: str | None = None
    content_type: str | None = None
    accept_encoding: str | None = None  # "" if the format logs the header and the client sent none
    served: Served = Served.OTHER  # what `result` and `hierarchy` mean; those two are only ever shown
    accept: str | None = None  # as accept_encoding
    range: str | None = None  # likewise
    aborted: bool = False  # the transfer was broken off
    forwarded: str | None = None  # the address for which `address` says that it asks

    start: float = field(init=False, repr=False)  # `time` is the end, since Squid stamps a line then
    client: str = field(init=False, repr=False)
    variant: Variant = field(init=False, repr=False)
    learnable: bool = field(init=False, repr=False)  # given that the line is not one of ours

    def __post_init__(self) -> None:
        self.start = self.time - (self.elapsed_ms or 0) / 1000
        self.client = self.user or self.address
        self.variant = shared_variant(self.accept_encoding, self.accept)
        self.learnable = is_learnable(self.method, self.status, self.url, self.served, self.range)

    @property
    def in_parts(self) -> bool:
        """Whether the client read a part of the object, or the log cannot rule that out."""
        return is_in_parts(self.status, self.range)

    @property
    def object_size(self) -> int | None:
        """The size, if the whole object was sent."""
        return object_size(self.status, self.size, self.range, self.aborted)


# Many requests as one list for each field of Request: the form in which they are stored fastest.
Fields = dict[str, list[Any]]
FIELD_NAMES = tuple(each.name for each in fields(Request) if each.init)


def fields_of(requests: Sequence[Request]) -> Fields:
    return {name: list(map(attrgetter(name), requests)) for name in FIELD_NAMES}


def requests_of(fields: Fields) -> Iterator[Request]:
    return map(Request, *fields.values())


def where(fields: Fields, kept: list[bool]) -> Fields:
    return fields if all(kept) else {name: list(compress(values, kept)) for name, values in fields.items()}


def remove(fields: Fields, numbers: list[int]) -> None:
    """`numbers` ascend, and are few enough for each to move the rest."""
    for values in fields.values():
        for number in reversed(numbers):
            del values[number]


class Rule(NamedTuple):
    antecedent: str
    descendant: str
    frequency: int
    confidence: float
    lead: float | None = None  # typical seconds from the antecedent's start to the descendant's


class UrlFacts(NamedTuple):
    """What the history says about one URL."""

    clients: int = 0
    from_cache: bool = False  # Squid has served it without asking the origin
    size: int | None = None  # of the last full reply
    origin_ms: int | None = None  # of the last reply that came from the origin
    variant: Variant = UNKNOWN_VARIANT  # of the last request whose headers were logged
    in_parts: bool = False  # a client has read a part of it, or the log cannot rule that out
    frequency: int = 0  # transactions


class Prefetch(NamedTuple):
    """A command: fetch this URL through the proxy."""

    url: str
    trigger: str
    time: float  # when the trigger was logged
    confidence: float
    delay: float = 0.0
    variant: Variant = UNKNOWN_VARIANT
    source: str = ""
    private: bool = False  # its query is a client's token

    @property
    def shown_url(self) -> str:
        return self.url.partition("?")[0] + "?" if self.private else self.url


UNLESS_SENT = math.inf  # as the time of a Withdrawal: a prefetch that has left is let finish


class Withdrawal(NamedTuple):
    """A command: unless its reply has begun by `time`, give this prefetch up."""

    prefetch: Prefetch
    time: float


class Result(StrEnum):
    FETCHED = "fetched"
    REVALIDATED = "revalidated"  # a stale copy was renewed: the origin was asked, but sent no body
    ALREADY_CACHED = "already_cached"  # or on its way for a client; the origin was not asked
    UNCACHEABLE = "uncacheable"  # fetched, but Squid would not serve it to the next client
    TOO_BIG = "too_big"
    SETS_COOKIE = "sets_cookie"
    THROTTLED = "throttled"  # the origin answered 429 or 5xx
    FAILED = "failed"  # the origin timed out or broke off
    DENIED = "denied"  # Squid refused us
    PROXY_DOWN = "proxy_down"
    GAVE_WAY = "gave_way"  # we hung up before the reply began, since the client had asked for it too
    DROPPED = "dropped"  # never sent: the queue was full or the work went stale
    DRY_RUN = "dry_run"

    @property
    def in_cache(self) -> bool:
        return self in _IN_CACHE


_IN_CACHE = frozenset({Result.FETCHED, Result.REVALIDATED, Result.ALREADY_CACHED})


class Outcome(NamedTuple):
    """An event: a prefetch ended. Every Prefetch gets exactly one."""

    prefetch: Prefetch
    result: Result
    sent: float
    ended: float
    status: int | None = None
    size: int = 0
    fresh_for: float | None = None  # seconds from `ended`, where Squid or the reply's headers tell
    retry_after: float | None = None
    vary: frozenset[str] = frozenset()  # the request headers that the copy is filed under, in lower case


def host_of(url: str) -> str:
    """The host and port of an http(s) URL."""
    return url.partition("://")[2].partition("/")[0].partition("?")[0]


def kind_of(url: str) -> tuple[str, str, bool]:
    """The host, the extension, and whether there is a query. Sites and caches treat a kind mostly alike."""
    path, query, _ = url.partition("://")[2].partition("?")
    host, _, path = path.partition("/")
    _, dot, extension = path.rpartition("/")[2].rpartition(".")
    return host, extension[:8] if dot else "", bool(query)


def counted(number: float, noun: str, plural: str = "") -> str:
    """As in "1 rule" and "1,200 rules". Give `plural` where an s will not do: "URL is", "URLs are"."""
    return f"{number:,.0f} {noun if round(number) == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """Text from a log, with nothing left in it that a terminal or a browser would obey."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
