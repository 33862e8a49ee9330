"""The private Squid, and the lines of its log."""

import re
from typing import NamedTuple

from prefetchd.sandbox.squid import Squid

CLIENT_NETWORK = "127.0.1."

# The origin is Squid's only peer: URLs need no port, and nothing can go anywhere else.
# bench.log is the benchmark's own, whichever format prefetchd is given.
SQUID_CONF = """\
logformat prefetchd %ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %'>ru %[un %Sh/%<a %mt \
ae="%{Accept-Encoding}>h" accept="%{Accept}>h" range="%{Range}>h"
access_log stdio:{directory}/bench.log prefetchd
cache_peer 127.0.0.1 parent {origin_port} 0 originserver no-query no-digest no-netdb-exchange
never_direct allow all
collapsed_forwarding off
cache_mem 1024 MB
maximum_object_size 64 MB
maximum_object_size_in_memory 64 MB
"""

_LINE = re.compile(
    r'(\S+) +(\d+) (\S+) (\w+)/(\d+) (\d+) (\S+) (\S+) - (\S+) (\S+) ae="(.*)" accept="(.*)" range="(.*)"\n'
)


class Line(NamedTuple):
    end: float
    elapsed_ms: int
    address: str
    tag: str
    status: int
    size: int
    method: str
    url: str
    hierarchy: str
    media_type: str
    accept_encoding: str
    accept: str
    range: str

    @property
    def start(self):
        return self.end - self.elapsed_ms / 1000

    @property
    def hit(self):
        """Answered from the cache, with no trip to the origin."""
        return "HIT" in self.tag and self.hierarchy.startswith("HIER_NONE")

    @property
    def joined(self):
        """Answered from a download that was already on its way."""
        return "MISS" in self.tag and self.hierarchy.startswith("HIER_NONE") and 200 <= self.status < 300

    def text(self, native=False):
        common = (
            f"{self.end:.3f} {self.elapsed_ms:6} {self.address} {self.tag}/{self.status:03} {self.size} "
            f"{self.method} {self.url} - {self.hierarchy} {self.media_type}"
        )
        longer = f' ae="{self.accept_encoding}" accept="{self.accept}" range="{self.range}"'
        return f"{common}{'' if native else longer}\n"


def parse(text):
    kinds = Line.__annotations__.values()
    return [
        Line(*(kind(field) for kind, field in zip(kinds, match.groups(), strict=True)))
        for match in _LINE.finditer(text)
    ]


def text_of(lines, native=False):
    return "".join(line.text(native) for line in lines)


def shifted(lines, start, address=None):
    """The same lines, beginning at `start`."""
    shift = start - min(line.start for line in lines)
    return [line._replace(end=line.end + shift, address=address or line.address) for line in lines]


class Proxy(Squid):
    def __init__(self, origin, native=False):
        config = SQUID_CONF.replace("{origin_port}", str(origin.port))
        super().__init__(config, log_format="squid" if native else "prefetchd")
        self.bench_log = self.directory / "bench.log"

    def lines(self, address=None):
        """What one client asked for, or all of them."""
        lines = [
            line for line in parse(self.bench_log.read_text()) if line.address.startswith(CLIENT_NETWORK)
        ]
        return [line for line in lines if address in (None, line.address) and line.method == "GET"]

    def clear_logs(self):
        for log in (self.access_log, self.bench_log):
            log.write_bytes(b"")
