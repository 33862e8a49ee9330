"""What readers return, and the limits on what they take."""

import re
from string import punctuation
from typing import NamedTuple
from urllib.parse import quote, urljoin

from prefetchd.model import LONGEST_URL

LARGEST_BODY = 32 << 20  # bytes, as Squid sends them
LARGEST_UNPACKED = 32 << 20  # of a document that is read whole
LARGEST_PACKAGES = 256 << 20  # unpacked, of apt's list, which is read in pieces
DEEPEST = 32  # elements of a manifest within one another
MOST_LINKS = 50_000
MOST_LINK_TEXT = 8 << 20  # characters of all links together
MOST_SECONDS = 10.0  # for one document
MOST_MEMORY = 512 << 20  # of the process that reads

_SITE = re.compile(r"(https?)://([^/?]*)/?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


class BadDocument(ValueError):
    """The document is malformed, or past a limit. The message never quotes it."""


class Link(NamedTuple):
    url: str
    version: str = ""
    requires_python: str = ""
    shunned: bool = False  # taken only when asked for by name: yanked, a pre-release, or one of many


class Listing(NamedTuple):
    """What an index or a page says of the items that were asked about."""

    links: dict[str, tuple[Link, ...]]  # by item, the best first
    roots: tuple[str, ...] = ()  # it lists the files under these URLs, so one that it lacks was removed
    shunned: bool = False  # apt takes this suite's packages only on request, as with backports


class Playlist(NamedTuple):
    """Each track is one rendition's segments, in playing order. All are whole files, and exist by now."""

    tracks: tuple[tuple[str, ...], ...]
    live: bool = False


class LinkCount:
    """Stops a reader at the limits, before it has built what a small document can describe."""

    def __init__(self) -> None:
        self._links = self._text = 0

    def counted(self, url: str) -> str:
        self._links += 1
        self._text += len(url)
        if self._links > MOST_LINKS or self._text > MOST_LINK_TEXT:
            raise BadDocument(f"it has more than {MOST_LINKS:,} links, or {MOST_LINK_TEXT >> 20} MB of them")
        return url


def absolute(base: str, reference: str) -> str:
    """The URL that a client would ask for, as Squid logs it, or "" if it would ask no web server."""
    try:
        url = quote(urljoin(base, reference.strip()).partition("#")[0], safe=punctuation)
    except ValueError:
        return ""
    if len(url) > LONGEST_URL or not (site := _SITE.match(url)):
        return ""
    scheme, host = site.groups()
    return f"{scheme}://{host.lower().removesuffix(_DEFAULT_PORTS[scheme])}/{url[site.end() :]}"
