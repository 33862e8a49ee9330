"""What a log holds, how much of it prefetching could help, and what to do about the rest."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from prefetchd.logs.formats import Parser
from prefetchd.logs.formats.tags import served_from
from prefetchd.model import Request, Served

MOST_TRACKED = 500_000  # clients, and URLs; past this their counts are lower bounds
_ENOUGH_TO_LEARN = 1000
_NOTABLE = 0.05


class LineKind(NamedTuple):
    """One kind of line. The kinds do not overlap, but that stripped queries are also learnable."""

    name: str
    label: str
    lines: int
    share: float
    advice: str


_KINDS = {
    "learnable": (
        "Learnable",
        "GETs answered 200 or 304, or 206 for a whole object. Rules are mined from these.",
    ),
    "stripped_queries": (
        "  query stripped",
        "Squid hid the query, so these cannot be fetched. Set strip_query_terms off, or add the extended "
        "format (docs/log-formats.md).",
    ),
    "parts": (
        "Parts of objects",
        "206s for a range of bytes. Such an object is not prefetched: a whole copy on its way could corrupt "
        "a client that reads it in parts.",
    ),
    "unknown_ranges": (
        "206s, range unknown",
        "Video players ask for whole objects this way, but without the Range header these must count as "
        "parts, which are not prefetched. Add the extended format (docs/log-formats.md).",
    ),
    "tunnels": (
        "Tunnels",
        "HTTPS that Squid cannot see into or cache. Only ssl_bump changes that; see docs/https.md.",
    ),
    "bumped": ("Bumped CONNECTs", "Nothing to do: the requests inside have lines of their own."),
    "denied": ("Denied", "Refused by Squid, and never learned. With proxy logins, many 407s are normal."),
    "hostless": (
        "URLs with no host",
        "Paths alone cannot be fetched. Use Squid's log, not a web server's, with %ru in its format.",
    ),
    "other": ("Other", "Other methods, redirects, errors and cache peers' queries. Nothing to do."),
    "own": ("prefetchd's own", "Left out of the other figures."),
    "malformed": ("Malformed", ""),
}
_ALWAYS_SHOWN = ("learnable", "stripped_queries", "tunnels", "denied", "malformed")


@dataclass
class Survey:
    """Give it each log's requests, less our own, with `add`, and then the log's parser with `finish`."""

    lines: int = 0
    first: float | None = None
    last: float | None = None
    requests: int = 0  # clients' HTTP requests that carry a result tag
    hits: int = 0
    bytes: int = 0
    hit_bytes: int = 0
    repeat_misses: int = 0  # went to the origin for a fetchable URL that had been seen before
    kinds: Counter[str] = field(default_factory=Counter)
    examples: list[str] = field(default_factory=list)
    _formats: list[str] = field(default_factory=list)
    _worst: tuple[int, str] = (0, "")
    _added: int = 0
    _clients: set[int] = field(default_factory=set)
    _urls: set[int] = field(default_factory=set)

    def add(self, requests: Iterable[Request]) -> None:
        for request in requests:
            self._added += 1
            if self.first is None or request.time < self.first:
                self.first = request.time
            if self.last is None or request.time > self.last:
                self.last = request.time
            if len(self._clients) < MOST_TRACKED:
                self._clients.add(hash(request.client))
            self._count_hit(request)
            if request.learnable:
                self._count_learnable(request)
            else:
                self.kinds[_kind_of(request)] += 1

    def finish(self, parser: Parser) -> None:
        self.lines += parser.lines
        self.kinds["malformed"] += parser.malformed
        self.kinds["own"] += parser.lines - parser.malformed - self._added
        self._added = 0
        self.examples = [*self.examples, *parser.examples][:3]
        self._worst = max(self._worst, (parser.malformed, parser.cause() if parser.malformed else ""))
        if parser.lines > parser.malformed:
            self._formats += parser.format_name.split(" + ")

    @property
    def format_name(self) -> str:
        return " + ".join(dict.fromkeys(self._formats)) or "unknown"

    @property
    def clients(self) -> int:
        return len(self._clients)

    @property
    def urls(self) -> int:
        """Different URLs that are learnable and whole."""
        return len(self._urls)

    @property
    def hit_ratio(self) -> float | None:
        return self.hits / self.requests if self.requests else None

    @property
    def byte_hit_ratio(self) -> float | None:
        return self.hit_bytes / self.bytes if self.bytes else None

    def share(self, kind: str) -> float:
        return self.kinds[kind] / self.lines if self.lines else 0.0

    def shares(self, *, every: bool = False) -> list[LineKind]:
        """The main kinds of line, and those of the rest that occur. Advice comes with a kind that occurs."""
        return [
            LineKind(name, label, count, self.share(name), (advice or self._worst[1]) if count else "")
            for name, (label, advice) in _KINDS.items()
            if (count := self.kinds[name]) or every or name in _ALWAYS_SHOWN
        ]

    def verdict(self) -> tuple[bool, str]:
        """Whether prefetching is worth a trial on this traffic, and why."""
        usable = self.kinds["learnable"] - self.kinds["stripped_queries"]
        if not self.lines:
            return False, "The log is empty. Try its rotated files, or send some traffic through Squid."
        for kind, obstacle in (
            ("malformed", "do not parse"),
            ("tunnels", "are CONNECT tunnels, which Squid cannot cache"),
            ("hostless", "have a URL with no host"),
            ("denied", "are denied"),
            ("parts", "are parts of objects"),
            ("unknown_ranges", "are 206s whose range is not logged"),
            ("stripped_queries", "have a stripped query"),
        ):
            if self.share(kind) > 0.5 and self.repeat_misses < _NOTABLE * self.lines:
                return (
                    False,
                    f"Prefetching has little to work on: {self.share(kind):.0%} of lines {obstacle}.",
                )
        if usable < _ENOUGH_TO_LEARN:
            return (
                False,
                f"Too little to judge by: {usable:,} usable requests. Add the rotated logs, or wait.",
            )
        room = f"{self.repeat_misses / usable:.0%} of usable requests missed the cache on a URL seen before"
        if self.repeat_misses < _NOTABLE * usable:
            return False, f"Prefetching can add little: only {room}."
        return True, f"Prefetching may help: {room}. `prefetchd simulate` measures how many it would win."

    def to_dict(self) -> dict[str, object]:
        promising, verdict = self.verdict()
        shares = self.shares(every=True)
        return {
            "format": self.format_name,
            "lines": self.lines,
            "first": self.first,
            "last": self.last,
            "clients": self.clients,
            "urls": self.urls,
            "hit_ratio": self.hit_ratio,
            "byte_hit_ratio": self.byte_hit_ratio,
            **{share.name: share.lines for share in shares},
            "repeat_misses": self.repeat_misses,
            "shares": {share.name: share.share for share in shares},
            "advice": {share.name: share.advice for share in shares if share.advice},
            "malformed_examples": self.examples,
            "promising": promising,
            "verdict": verdict,
        }

    def _count_hit(self, request: Request) -> None:
        hit = _is_hit(request.result)
        if hit is not None:
            self.requests += 1
            self.bytes += request.size or 0
            # TCP_HIT/504 answers only-if-cached for a stale object: nothing was served.
            if hit and request.status != 504:
                self.hits += 1
                self.hit_bytes += request.size or 0

    def _count_learnable(self, request: Request) -> None:
        self.kinds["learnable"] += 1
        if request.url.endswith("?"):
            self.kinds["stripped_queries"] += 1
        elif (key := hash(request.url)) in self._urls:
            self.repeat_misses += request.served not in (Served.CACHE, Served.SHARED)
        elif len(self._urls) < MOST_TRACKED:
            self._urls.add(key)


@lru_cache(maxsize=256)
def _is_hit(result: str | None) -> bool | None:
    """As Squid counts: a body from the cache, revalidated or not. None for a line that it leaves out."""
    if result is None or result.startswith(("UDP_", "ICP_")):
        return None
    return served_from(result.replace("_CF", ""), None) in (Served.CACHE, Served.REVALIDATED)


def _kind_of(request: Request) -> str:
    if request.served is Served.DENIED or request.status == 407:
        return "denied"
    if request.method == "CONNECT":
        if request.result in ("NONE", "NONE_NONE", "TAG_NONE"):
            return "bumped" if request.status == 200 and not request.size else "other"
        return "tunnels"
    if request.status in (200, 304) and request.url.startswith("/"):
        return "hostless"
    if request.in_parts:
        return "unknown_ranges" if request.range is None else "parts"
    return "other"
