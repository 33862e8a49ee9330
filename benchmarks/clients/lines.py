"""The lines of Squid's log, in the extended format."""

import re
from typing import NamedTuple

from benchmarks.clients.origin import Link

FORMAT = (
    "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %'>ru %[un %Sh/%<a %mt "
    'ae="%{Accept-Encoding}>h" accept="%{Accept}>h" range="%{Range}>h"'
)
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


def misses(sizes, media_type, start=0.0, pace=0):
    """The lines of a client that fetches these URLs in turn over the usual link, at most one in `pace`."""
    lines, link = [], Link()
    for url, size in sizes.items():
        elapsed = link.delay + size / link.rate
        request = "GET", url, "HIER_DIRECT/192.0.2.250", media_type, "-", "*/*", "-"
        lines.append(Line(start + elapsed, round(elapsed * 1000), "-", "TCP_MISS", 200, size + 400, *request))
        start += max(elapsed + 0.002, pace)
    return lines
