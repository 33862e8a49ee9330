"""The values that every floor shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

WEB_SCHEMES = ("http://", "https://")
REDIRECTS = frozenset({301, 302, 303, 307, 308})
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


def is_answered(method: str | None, status: int, served: Served, range: str | None) -> bool:
    """Whether a client got an object, or was told that its copy still holds."""
    return method == "GET" and (status == 304 or is_whole(status, range)) and served is not Served.DENIED


def is_whole(status: int, range: str | None) -> bool:
    return status == 200 or (status == 206 and range == WHOLE_RANGE)


def is_in_parts(status: int, range: str | None) -> bool:
    return status == 206 and range != WHOLE_RANGE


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
        answered = is_answered(self.method, self.status, self.served, self.range)
        self.learnable = answered and self.url.startswith(WEB_SCHEMES)

    @property
    def in_parts(self) -> bool:
        """Whether the client read a part of the object, or the log cannot rule that out."""
        return is_in_parts(self.status, self.range)

    @property
    def object_size(self) -> int | None:
        """The size, if the whole object was sent."""
        return self.size if is_whole(self.status, self.range) and not self.aborted else None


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
    in_parts: bool = False  # a real share of its readers take parts of it, or the log cannot rule that out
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
    public: bool = False  # a package's file or index, or a video segment: a cookie on it means nothing
    size: int = 0  # as expected, or 0 if nothing tells
    for_player: bool = False  # its client needs each object on time, and gains nothing from having it sooner
    place: int = 0  # along its client's path; of those that wait, the lowest leaves first

    @property
    def shown_url(self) -> str:
        return self.url.partition("?")[0] + "?" if self.private else self.url


UNLESS_SENT = math.inf  # as the time of a Withdrawal: a prefetch that has left is let finish


class Withdrawal(NamedTuple):
    """A command: unless its reply has begun by `time`, give this prefetch up."""

    prefetch: Prefetch
    time: float
    even_if_begun: bool = False


@dataclass(slots=True, eq=False)
class Transfer:
    """A prefetch on its way. Whoever fetches it keeps the figures up to date."""

    prefetch: Prefetch
    sent: float
    began: float | None = None  # when the reply's headers came; from then on, clients can join in
    from_origin: bool = False  # the body comes over the link, and Squid is keeping it
    length: int = 0  # 0 if the headers do not tell
    received: int = 0
    on_reply: Callable[[], None] = lambda: None  # to be called once the headers have told the above

    @property
    def size(self) -> int:
        """The best guess so far."""
        return self.length or max(self.prefetch.size, self.received)


class Result(StrEnum):
    FETCHED = "fetched"
    REVALIDATED = "revalidated"  # a stale copy was renewed: the origin was asked, but sent no body
    ALREADY_CACHED = "already_cached"  # or on its way for a client; the origin was not asked
    UNCACHEABLE = "uncacheable"  # fetched, but Squid would not serve it to the next client
    TOO_BIG = "too_big"  # for prefetch.max_size
    NOT_KEPT = "not_kept"  # larger than Squid keeps
    EVICTED = "evicted"  # Squid was keeping it, and had pushed it out again by the time that it ended
    SETS_COOKIE = "sets_cookie"
    THROTTLED = "throttled"  # the origin answered 429 or 5xx
    FAILED = "failed"  # the origin timed out or broke off
    DENIED = "denied"  # Squid refused us
    PROXY_DOWN = "proxy_down"
    GAVE_WAY = "gave_way"  # we hung up before the reply began, since the client had asked for it too
    CUT_OFF = "cut_off"  # we hung up after it had left, since the link or the budget had no room for it
    LINK_FULL = "link_full"  # never sent: the link or the origin had nothing to spare in time
    DROPPED = "dropped"  # never sent: the queue was full or the work went stale
    DRY_RUN = "dry_run"

    @property
    def in_cache(self) -> bool:
        return self in (Result.FETCHED, Result.REVALIDATED, Result.ALREADY_CACHED)

    @property
    def never_sent(self) -> bool:
        return self in (Result.DROPPED, Result.LINK_FULL)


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
    length: int = 0  # by the reply's headers, where that is more than `size`
    began: float | None = None  # when those headers came
    may_be_evicted: bool = False  # of an uncacheable one: Squid has kept others like it
    location: str = ""  # the reply's Location header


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
