"""The elements of an HTML page that is read in pieces."""

import codecs
from collections.abc import Collection, Iterable, Iterator
from html.parser import HTMLParser

from prefetchd.parsing.links import MOST_LINKS, BadDocument, LinkCount, absolute

Attributes = dict[str, str | None]


def elements(
    pieces: Iterable[bytes], url: str, tags: Collection[str], most: int = MOST_LINKS
) -> Iterator[tuple[str, str, Attributes]]:
    """For each element with one of these tags: the URL that its links are relative to, its tag, the rest."""
    finder, base = _Finder({*tags, "base"}, LinkCount(most)), ""
    for text in codecs.iterdecode(pieces, "utf-8", "replace"):
        try:
            finder.feed(text)
        except AssertionError:  # how the parser refuses a marked section that it does not know
            raise BadDocument("it is not HTML") from None
        found, finder.found = finder.found, []
        for tag, attributes in found:
            if tag == "base" and "href" in attributes:
                base = base or absolute(url, attributes["href"] or "") or url
        yield from ((base or url, tag, attributes) for tag, attributes in found if tag != "base")


class _Finder(HTMLParser):
    def __init__(self, tags: Collection[str], count: LinkCount) -> None:
        super().__init__()
        self.found: list[tuple[str, Attributes]] = []
        self._tags, self._count = tags, count

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in self._tags:
            # Of two attributes with one name, the first counts.
            self.found.append((self._count.counted(tag), dict(reversed(attrs))))
