"""The scripts, styles and images that an HTML page loads."""

import re
from collections.abc import Collection, Iterator
from html.parser import HTMLParser

from prefetchd.documents.links import BadDocument, Link, LinkCount, absolute

Attributes = dict[str, str | None]

_LOADED_LINKS = {"stylesheet", "preload", "modulepreload", "prefetch", "icon"}
# A URL may hold commas. It ends at a space, and is followed by commas or by descriptors.
_SRCSET_CHOICE = re.compile(r"([^\s,](?:\S*[^\s,])?)[^,]*")


def read_page(body: bytes, url: str) -> list[Link]:
    base, found = elements(body, url, ("script", "link", "img", "source", "video"))
    count = LinkCount()
    urls = [
        count.counted(absolute(base, name)) for tag, attributes in found for name in _loads(tag, attributes)
    ]
    return [Link(url) for url in dict.fromkeys(urls) if url]


def elements(body: bytes, url: str, tags: Collection[str]) -> tuple[str, list[tuple[str, Attributes]]]:
    """The URL that links are relative to, and the elements with these tags."""
    finder = _Finder({*tags, "base"})
    try:
        finder.feed(body.decode(errors="replace"))
    except AssertionError:  # how the parser refuses a marked section that it does not know
        raise BadDocument("it is not HTML") from None
    bases = (attributes["href"] for tag, attributes in finder.found if tag == "base" and "href" in attributes)
    base = absolute(url, next(bases, None) or "") or url
    return base, [element for element in finder.found if element[0] != "base"]


def _loads(tag: str, attributes: Attributes) -> Iterator[str]:
    relations = (attributes.get("rel") or "").lower().split()
    if "nomodule" in attributes or (tag == "link" and _LOADED_LINKS.isdisjoint(relations)):
        return
    yield from filter(None, map(attributes.get, ("href", "src", "poster")))
    yield from _SRCSET_CHOICE.findall(attributes.get("srcset") or attributes.get("imagesrcset") or "")


class _Finder(HTMLParser):
    def __init__(self, tags: Collection[str]) -> None:
        super().__init__()
        self.found: list[tuple[str, Attributes]] = []
        self._tags, self._count = tags, LinkCount()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in self._tags:
            # Of two attributes with one name, the first counts.
            self.found.append((self._count.counted(tag), dict(reversed(attrs))))
