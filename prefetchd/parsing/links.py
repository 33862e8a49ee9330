"""The links of a document: how they are spelt, and how many it may have."""

import re
from collections.abc import Iterable
from string import punctuation
from urllib.parse import quote, urlsplit, urlunsplit

from prefetchd.model import LONGEST_URL

DEEPEST = 64  # levels of JSON or XML within one another
MOST_LINKS = 50_000
MOST_LINK_TEXT = 8 << 20  # characters of so many links together
LARGEST_WHOLE = 32 << 20  # unpacked bytes of a document that is not read in pieces

_SITE = re.compile(r"(https?)://([^/?]*)/?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


class BadDocument(ValueError):
    """The document is malformed, or past a limit. The message never quotes it."""


class LinkCount:
    """Stops a reader at the limits, before it has built what a small document can describe."""

    def __init__(self, most: int = MOST_LINKS) -> None:
        self._most, self._most_text = most, MOST_LINK_TEXT * most // MOST_LINKS
        self._links = self._text = 0

    def counted(self, url: str) -> str:
        self._links += 1
        self._text += len(url)
        if self._links > self._most or self._text > self._most_text:
            raise BadDocument(f"it has more than {self._most:,} links, or {self._most_text >> 20} MB of them")
        return url


def whole(pieces: Iterable[bytes]) -> bytes:
    data = bytearray()
    for piece in pieces:
        data += piece
        if len(data) > LARGEST_WHOLE:
            raise BadDocument("it is too large when unpacked")
    return bytes(data)


def absolute(base: str, reference: str) -> str:
    """The URL that a client would ask for, as Squid logs it, or "" if it would ask no web server."""
    try:
        url = quote(_joined(base, reference.strip()), safe=punctuation)
    except ValueError:
        return ""
    if len(url) > LONGEST_URL or not (site := _SITE.match(url)):
        return ""
    scheme, host = site.groups()
    return f"{scheme}://{host.lower().removesuffix(_DEFAULT_PORTS[scheme])}/{url[site.end() :]}"


def _joined(base_url: str, reference: str) -> str:
    """By RFC 3986, section 5.2. `urljoin` would collapse the `//` in a path, which clients keep."""
    base, (scheme, host, path, query, _) = urlsplit(base_url), urlsplit(reference)
    if not host and scheme in ("", base.scheme):
        host = base.netloc
        if not path:
            path, query = base.path, query or base.query
        elif not path.startswith("/"):
            path = f"{base.path.rpartition('/')[0]}/{path}"
    return urlunsplit((scheme or base.scheme, host, _without_dots(path) if "/." in path else path, query, ""))


def _without_dots(path: str) -> str:
    parts, kept = path.split("/")[1:], list[str]()
    for part in parts:
        if part == "..":
            del kept[-1:]
        elif part != ".":
            kept.append(part)
    return "/".join(["", *kept, *[""] * (parts[-1] in (".", ".."))])
