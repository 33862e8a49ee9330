"""What is known about each URL, in bounded memory."""

import math
from collections import deque
from dataclasses import dataclass, field

from prefetchd.model import UrlFacts

MOST_URLS = 100_000
MOST_PAIRS = 400_000
MOST_TEXT = 32 << 20  # characters of all URLs together
MOST_VISITORS = 32
NEVER = -math.inf

# The credit earned by announcing the successor in time, how often it followed at all, and when it last did.
Pair = tuple[float, float, float]


@dataclass(slots=True, eq=False)
class Known:
    url: str  # "" once forgotten
    number: int

    visits: float = 0.0
    successors: "dict[Known, Pair]" = field(default_factory=dict)
    surprises: float = 0.0  # repeat requests that nothing announced, in units of `Pace.weight`
    lives: int = 0

    size: int = 0  # 0 if unknown, as are the next two
    fetch_time: float = 0.0
    lifetime: float = 0.0
    clients: int = 0
    visitors: tuple[int, ...] = ()  # hashes of the first clients; never saved
    from_cache: bool = False

    variant: str | None = None  # the Accept-Encoding that the times below are about
    fetched: float = NEVER  # when the cache's copy arrived
    expires: float = NEVER
    quiet_until: float = NEVER  # no need to think about fetching it before then
    renewal: float = math.inf

    plain_fetched: float = NEVER  # when a client would have fetched it, had we done nothing
    advance: int | None = None  # bytes of a fetch that is charged to us until a client proves to need it
    pending: bool = False
    last_asked: float = NEVER

    @property
    def facts(self) -> UrlFacts:
        origin_ms = round(self.fetch_time * 1000) if self.fetch_time else None
        return UrlFacts(self.clients, self.from_cache, self.size or None, origin_ms)

    def meet(self, client: int) -> None:
        if client not in self.visitors:
            self.visitors += (client,)
            # After a restart we cannot tell these clients from the saved ones, so the two do not add up.
            self.clients = max(self.clients, len(self.visitors))

    def switch_to(self, variant: str | None) -> None:
        self.variant, self.expires, self.plain_fetched = variant, NEVER, NEVER


class Catalogue:
    """When it is full, the oldest URLs go, but one that was asked for again is spared for a time."""

    def __init__(self) -> None:
        self.by_url: dict[str, Known] = {}
        self.pairs = 0
        self._queue: deque[Known] = deque()
        self._text = self._numbered = 0

    def add(self, url: str) -> Known:
        self._text += len(url)
        if len(self._queue) >= MOST_URLS or self._text > MOST_TEXT:
            self.make_room()
        self._numbered += 1
        known = self.by_url[url] = Known(url, self._numbered)
        self._queue.append(known)
        return known

    def make_room(self) -> None:
        queue = self._queue
        while queue and (len(queue) >= MOST_URLS or self.pairs > MOST_PAIRS or self._text > MOST_TEXT):
            known = queue.popleft()
            if known.lives:
                known.lives -= 1
                queue.append(known)
                continue
            del self.by_url[known.url]
            self._text -= len(known.url)
            self.pairs -= len(known.successors)
            # Other URLs' pairs may point here for a while yet, so leave only a husk.
            known.successors.clear()
            known.url, known.visitors, known.variant, known.quiet_until = "", (), None, math.inf
