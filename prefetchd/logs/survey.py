"""What a log holds, how much of it prefetching could help, and what to do about the rest."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import is_segment
from prefetchd.ecosystems import identify
from prefetchd.logs.formats import Parser
from prefetchd.logs.formats.malformed import MESSAGES
from prefetchd.logs.formats.tags import is_hit
from prefetchd.logs.tunnels import Tunnels, is_bumped_connect, is_tunnel
from prefetchd.model import Request, Served, counted, printable

MOST_TRACKED = 500_000  # clients, and URLs; past this their counts are lower bounds
_NOTABLE = 0.05


class LineKind(NamedTuple):
    """One kind of line. The kinds do not overlap, but that stripped queries are also learnable."""

    name: str
    label: str
    lines: int
    share: float
    advice: str
    obstacle: str  # completes "These lines ...", if prefetching loses by them


_KINDS = {
    "learnable": (
        "Learnable",
        "GETs answered 200 or 304, or 206 for a whole object. Rules are mined from these.",
    ),
    "stripped_queries": (
        "  query stripped",
        "Squid hid the query, so these cannot be fetched. Set strip_query_terms off, or add the extended "
        "format (docs/reference/logs.md).",
    ),
    "parts": (
        "Parts of objects",
        "206s for a range of bytes. Such an object is not prefetched: a whole copy on its way could corrupt "
        "a client that reads it in parts.",
    ),
    "unknown_ranges": (
        "206s, range unknown",
        "Video players ask for whole objects this way, but without the Range header these must count as "
        "parts, which are not prefetched. Add the extended format (docs/reference/logs.md).",
    ),
    "tunnels": (
        "Tunnels",
        "HTTPS that Squid cannot see into or cache. For package registries, `prefetchd setup` adds the "
        "ssl_bump lines that change that (docs/https.md).",
    ),
    "bumped": ("Bumped CONNECTs", "The requests inside have lines of their own."),
    "denied": ("Denied", "Refused by Squid, and never learned. With proxy logins, many 407s are normal."),
    "hostless": (
        "URLs with no host",
        'A web server logs paths alone. Name the site, as in squid.site = "https://www.example.com".',
    ),
    "other": ("Other", "Other methods, redirects, errors and cache peers' queries. Nothing to do."),
    "own": ("prefetchd's own", "Left out of the other figures."),
    "messages": ("cache.log", MESSAGES),
    "malformed": ("Malformed", ""),
}
_OBSTACLES = {
    "stripped_queries": "have a stripped query",
    "parts": "are parts of objects",
    "unknown_ranges": "are 206s whose range is not logged",
    "tunnels": "are CONNECT tunnels",
    "denied": "are denied",
    "hostless": "have a URL with no host",
    "other": "are no successful GETs",
    "malformed": "do not parse",
}
_ALWAYS_SHOWN = ("learnable", "stripped_queries", "tunnels", "denied", "malformed")


@dataclass
class Survey:
    """Give it each log's requests, less our own, with `add`, and then the log's parser with `finish`."""

    sample: int = 0  # how many of the newest learnable requests to keep
    lines: int = 0
    first: float | None = None
    last: float | None = None
    requests: int = 0  # clients' HTTP requests that carry a known result tag
    unknown_tags: int = 0
    hits: int = 0
    revalidated: int = 0  # hits for which Squid first asked the origin
    bytes: int = 0
    hit_bytes: int = 0
    all_bytes: int = 0  # with those of lines that carry no result tag
    misses: int = 0  # usable requests that went to the origin
    repeat_misses: int = 0  # those for a URL that had been seen before
    new_versions: int = 0  # those for a new URL of an item that had been seen before
    segments: int = 0  # those for a piece of a video
    new_packages: int = 0  # those for a package's file that was not seen before, and that a walk could find
    kinds: Counter[str] = field(default_factory=Counter)
    examples: list[str] = field(default_factory=list)
    tunnels: Tunnels = field(default_factory=Tunnels)
    _formats: list[str] = field(default_factory=list)
    _worst: tuple[int, str] = (0, "")
    _added: int = 0
    _clients: set[int] = field(default_factory=set)
    _urls: set[int] = field(default_factory=set)
    _items: set[int] = field(default_factory=set)
    _newest: list[Request] = field(default_factory=list)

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
            self.tunnels.add(request)
            self.all_bytes += request.size or 0
            if request.learnable:
                self._count_learnable(request)
            else:
                self.kinds[_kind_of(request)] += 1

    def finish(self, parser: Parser) -> None:
        self.lines += parser.lines
        unread = parser.malformed - parser.messages
        self.kinds["malformed"] += unread
        self.kinds["messages"] += parser.messages
        self.kinds["own"] += parser.lines - parser.malformed - self._added
        self._added = 0
        if unread:
            self.examples = [*self.examples, *parser.examples][:3]
            self._worst = max(self._worst, (unread, parser.cause()))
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
    def usable(self) -> int:
        """Learnable requests with a whole URL."""
        return self.kinds["learnable"] - self.kinds["stripped_queries"]

    @property
    def hit_ratio(self) -> float | None:
        """None unless the log's tags tell."""
        told = self.requests > _NOTABLE * self.usable and self.unknown_tags < _NOTABLE * self.requests
        return self.hits / self.requests if told else None

    @property
    def byte_hit_ratio(self) -> float | None:
        return self.hit_bytes / self.bytes if self.bytes and self.hit_ratio is not None else None

    @property
    def revalidated_ratio(self) -> float | None:
        """The part of `hit_ratio` for which clients still waited for the origin."""
        return None if self.hit_ratio is None else self.revalidated / self.requests

    def about_tunnels(self) -> str:
        text = f"{self.share('tunnels'):.0%} of lines are CONNECT tunnels"
        if not self.tunnels.bytes:
            return text
        hosts = ", ".join(printable(each.host) for each in self.tunnels.busiest()[:3])
        return f"{text}, with {self.tunnelled_share:.0%} of the bytes, most of them to {hosts}"

    def rejected_ca(self) -> tuple[str, str] | None:
        """The sign that clients distrust Squid's CA, and the cure."""
        if not (rejections := self.tunnels.rejections()):
            return None
        hosts = ", ".join(f"{each.host} ({counted(each.clients, 'client')})" for each in rejections[:3])
        return (
            printable(f"clients probably reject Squid's CA, as they connected and sent no request: {hosts}"),
            "Install its ca.crt there, as runner/install.sh from "
            "`prefetchd setup` does, and point pip, uv and npm at it (docs/https.md).",
        )

    @property
    def tunnelled_share(self) -> float:
        """Of the bytes. One tunnel's line can stand for a whole job, so lines say little."""
        return self.tunnels.bytes / self.all_bytes if self.all_bytes else 0.0

    def share(self, kind: str) -> float:
        return self.kinds[kind] / self.lines if self.lines else 0.0

    def shares(self, *, every: bool = False) -> list[LineKind]:
        """The main kinds of line, and those of the rest that occur. Advice comes with a kind that occurs."""
        findings = {"malformed": self._worst[1]}
        if rejected := self.rejected_ca():
            findings["bumped"] = "Some {}. {}".format(*rejected)
        return [
            LineKind(
                name,
                label,
                count,
                self.share(name),
                (findings.get(name) or advice) if count else "",
                _OBSTACLES.get(name, ""),
            )
            for name, (label, advice) in _KINDS.items()
            if (count := self.kinds[name]) or every or name in _ALWAYS_SHOWN
        ]

    def obstacles(self) -> list[LineKind]:
        return [kind for kind in self.shares() if kind.obstacle and kind.lines]

    def newest(self) -> list[Request]:
        """The sample, in order of time."""
        self._newest.sort(key=lambda request: request.time)
        del self._newest[: -self.sample]
        return self._newest

    def to_dict(self) -> dict[str, object]:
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
            "revalidated_ratio": self.revalidated_ratio,
            **{share.name: share.lines for share in shares},
            "misses": self.misses,
            "repeat_misses": self.repeat_misses,
            "new_versions": self.new_versions,
            "segments": self.segments,
            "new_packages": self.new_packages,
            "shares": {share.name: share.share for share in shares},
            "advice": {share.name: share.advice for share in shares if share.advice},
            "tunnelled_byte_share": self.tunnelled_share,
            "tunnelled_hosts": [asdict(each) for each in self.tunnels.busiest()],
            "rejected_hosts": [each._asdict() for each in self.tunnels.rejections()],
            "malformed_examples": self.examples,
        }

    def _count_hit(self, request: Request) -> None:
        if request.result is None or request.result.startswith(("UDP_", "ICP_")):
            return
        if (hit := is_hit(request.result)) is None:
            self.unknown_tags += 1
            return
        self.requests += 1
        self.bytes += request.size or 0
        # TCP_HIT/504 answers only-if-cached for a stale object: nothing was served.
        if hit and request.status != 504:
            self.hits += 1
            self.revalidated += request.served is Served.REVALIDATED
            self.hit_bytes += request.size or 0

    def _count_learnable(self, request: Request) -> None:
        self.kinds["learnable"] += 1
        if self.sample:
            self._newest.append(request)
            if len(self._newest) > 1.25 * self.sample:
                self.newest()
        if request.url.endswith("?"):
            self.kinds["stripped_queries"] += 1
            return
        url, missed = request.url, request.served not in (Served.CACHE, Served.SHARED)
        self.misses += missed
        self.segments += missed and is_segment(url, request.content_type)
        if hash(url) in self._urls:
            self.repeat_misses += missed
        elif len(self._urls) < MOST_TRACKED:
            self._urls.add(hash(url))
            if (item := item_of(url)) != url:
                self.new_versions += missed and hash(item) in self._items
                self._items.add(hash(item))
                file = identify(url) if missed else None
                self.new_packages += bool(file and file.certain and not file.ecosystem.is_archive)


def _kind_of(request: Request) -> str:
    if request.served is Served.DENIED or request.status == 407:
        return "denied"
    if request.method == "CONNECT":
        return "tunnels" if is_tunnel(request) else "bumped" if is_bumped_connect(request) else "other"
    if request.status in (200, 304) and request.url.startswith("/"):
        return "hostless"
    if request.in_parts:
        return "unknown_ranges" if request.range is None else "parts"
    return "other"
