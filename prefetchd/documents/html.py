"""The scripts, styles and images that an HTML page loads."""

from collections.abc import Collection, Iterator
from html.parser import HTMLParser

from prefetchd.documents.links import BadDocument, Link, LinkCount, absolute

Attributes = dict[str, str | None]

_LOADED_LINKS = {"stylesheet", "preload", "modulepreload", "icon"}


def read_page(body: bytes, url: str) -> list[Link]:
    base, found = elements(body, url, ("script", "link", "img", "source"))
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
    bases = (attributes.get("href") for tag, attributes in finder.found if tag == "base")
    base = absolute(url, next(filter(None, bases), ""))
    return base, [element for element in finder.found if element[0] != "base"]


def _loads(tag: str, attributes: Attributes) -> Iterator[str]:
    if tag == "link":
        if _LOADED_LINKS.intersection((attributes.get("rel") or "").lower().split()):
            yield from filter(None, [attributes.get("href")])
    elif "nomodule" not in attributes:
        choices = (attributes.get("srcset") or "").split(",")
        yield from filter(None, [attributes.get("src"), *(c.strip().partition(" ")[0] for c in choices)])


class _Finder(HTMLParser):
    def __init__(self, tags: Collection[str]) -> None:
        super().__init__()
        self.found: list[tuple[str, Attributes]] = []
        self._tags, self._count = tags, LinkCount()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in self._tags:
            # Of two attributes with one name, the first counts.
            self.found.append((self._count.counted(tag), dict(reversed(attrs))))
