"""What is known about each URL, in bounded memory."""

import math
from collections import deque
from dataclasses import dataclass, field

from prefetchd.model import UNKNOWN_VARIANT, UrlFacts, Variant

MOST_URLS = 100_000
MOST_PAIRS = 400_000
MOST_TEXT = 32 << 20  # characters of all URLs together
MOST_VISITORS = 32
NEVER = -math.inf
# A copy that expires within this many seconds, and this share of its life, may be replaced as it does.
LOOK_AHEAD, _LOOK_AHEAD_SHARE = 10.0, 0.05
_LONGEST_QUIET = 3600.0  # Squid may evict a copy early, and asking again costs no more than a local hit
_QUIET_IF_UNTOLD = 1.0

# The credit earned by predicting the successor in time, how often it followed at all, and when it last did.
Pair = tuple[float, float, float]


@dataclass(slots=True, eq=False)
class UrlStats:
    url: str  # "" once forgotten
    number: int

    visits: float = 0.0
    successors: "dict[UrlStats, Pair]" = field(default_factory=dict)
    unpredicted_requests: float = 0.0  # repeat requests that nothing predicted, in units of `Pace.weight`
    second_chances: int = 0  # before a full table forgets it

    size: int = 0  # 0 if unknown, as are the next two
    fetch_time: float = 0.0
    lifetime: float = 0.0
    clients: int = 0
    visitors: tuple[tuple[int, int], ...] = ()  # the first clients and their addresses, hashed; never saved
    from_cache: bool = False

    variant: Variant = UNKNOWN_VARIANT  # the one that the times below are about
    fetched: float = NEVER  # when the cache's copy arrived
    expires: float = NEVER
    confirmed: float = NEVER  # when Squid last showed us the copy; without that, `expires` is only presumed
    guessed: frozenset[str] = frozenset()  # the headers that it is filed under, and that the log did not show
    quiet_until: float = NEVER  # no need to think about fetching it before then
    renewal: float = math.inf

    plain_fetched: float = NEVER  # when a client would have fetched it, had we done nothing
    charged_bytes: int | None = None  # of a fetch that is charged to us until a client proves to need it
    pending: bool = False
    last_asked: float = NEVER

    def facts_with(self, mined: UrlFacts | None) -> UrlFacts:
        """Mined facts reach further back, and to other nodes."""
        mined = mined or UrlFacts()
        return mined._replace(
            clients=max(self.clients, mined.clients),
            from_cache=self.from_cache or mined.from_cache,
            size=self.size or mined.size,
            origin_ms=round(self.fetch_time * 1000) if self.fetch_time else None,
        )

    def meet(self, client: int, address: int) -> None:
        """One person is often logged both with and without a name, and must not pass for two."""
        if (client, address) in self.visitors or len(self.visitors) >= 2 * MOST_VISITORS:
            return
        self.visitors += ((client, address),)
        of_users = {address for client, address in self.visitors if client != address}
        # After a restart we cannot tell these clients from the saved ones, so the two do not add up.
        self.clients = max(self.clients, len({client for client, _ in self.visitors} - of_users))

    def switch_to(self, variant: Variant) -> None:
        if variant != self.variant:
            self.variant, self.expires, self.confirmed, self.plain_fetched = variant, NEVER, NEVER, NEVER

    def keep_quiet(self, now: float) -> None:
        if self.pending:
            self.quiet_until = math.inf
        elif self.expires > now:
            ahead = min(self.lifetime * _LOOK_AHEAD_SHARE, LOOK_AHEAD)
            self.quiet_until = min(self.expires - ahead, now + _LONGEST_QUIET)
        else:
            self.quiet_until = now + _QUIET_IF_UNTOLD


class UrlTable:
    """When it is full, the oldest URLs go, but one that was asked for again is spared for a time."""

    def __init__(self) -> None:
        self.by_url: dict[str, UrlStats] = {}
        self.pairs = 0
        self._queue: deque[UrlStats] = deque()
        self._text = self._numbered = 0

    def entry(self, url: str) -> UrlStats:
        return self.by_url.get(url) or self.add(url)

    def add(self, url: str) -> UrlStats:
        self._text += len(url)
        self.make_room()
        self._numbered += 1
        stats = self.by_url[url] = UrlStats(url, self._numbered)
        self._queue.append(stats)
        return stats

    def make_room(self) -> None:
        queue = self._queue
        while queue and (len(queue) >= MOST_URLS or self.pairs > MOST_PAIRS or self._text > MOST_TEXT):
            stats = queue.popleft()
            if stats.second_chances:
                stats.second_chances -= 1
                queue.append(stats)
                continue
            del self.by_url[stats.url]
            self._text -= len(stats.url)
            self.pairs -= len(stats.successors)
            # Other URLs' pairs may point here for a while yet, so leave only a husk.
            stats.successors.clear()
            stats.url, stats.visitors, stats.quiet_until = "", (), math.inf
