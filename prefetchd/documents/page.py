"""The scripts, styles and images that an HTML page loads."""

import re
from collections.abc import Iterator

from prefetchd.parsing.html import Attributes, elements
from prefetchd.parsing.links import LinkCount, absolute

_LOADED_LINKS = {"stylesheet", "preload", "modulepreload", "prefetch", "icon"}
# A URL may hold commas. It ends at a space, and is followed by commas or by descriptors.
_SRCSET_CHOICE = re.compile(r"([^\s,](?:\S*[^\s,])?)[^,]*")


def read_page(body: bytes, url: str) -> list[str]:
    count = LinkCount()
    urls = (
        count.counted(absolute(base, name))
        for base, tag, attributes in elements([body], url, ("script", "link", "img", "source", "video"))
        for name in _loads(tag, attributes)
    )
    return list(filter(None, dict.fromkeys(urls)))


def _loads(tag: str, attributes: Attributes) -> Iterator[str]:
    relations = (attributes.get("rel") or "").lower().split()
    if "nomodule" in attributes or (tag == "link" and _LOADED_LINKS.isdisjoint(relations)):
        return
    yield from filter(None, map(attributes.get, ("href", "src", "poster")))
    yield from _SRCSET_CHOICE.findall(attributes.get("srcset") or attributes.get("imagesrcset") or "")
