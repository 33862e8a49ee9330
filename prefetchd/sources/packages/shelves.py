"""A shelf is the items that one kind of index lists together: a host's debs, a project's wheels."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prefetchd.config.documents import DocumentSettings
from prefetchd.documents import kinds
from prefetchd.documents.items import DEBS, PYTHON_FILES
from prefetchd.documents.kinds import Format
from prefetchd.model import Variant, host_of


class Shelf(NamedTuple):
    kind: str  # its key in [documents]
    name: str


class IndexName(NamedTuple):
    """The same for every URL of one index."""

    shelf: Shelf
    format: Format
    place: str

    @property
    def suite(self) -> str:
        """What a client subscribes to: for apt the folder of the Release file, and otherwise the index."""
        if self.format is Format.APT_PACKAGES and "/dists/" in self.place:
            return self.place.rsplit("/", 2)[0]
        return self.place


def shelf_of(item: str) -> Shelf:
    """For an item that has versions."""
    if item.endswith(DEBS) or "/by-hash/" in item:
        return Shelf("apt", host_of(item))
    if item.endswith(".tgz"):
        return Shelf("npm", kinds.npm_package(item.partition("/-/")[0]))
    if item.endswith(PYTHON_FILES):
        return Shelf("python", item.rpartition("/")[2].partition("-*")[0])
    return Shelf("pages", host_of(item))


class Shelves:
    """The history's items, each with the URL that was last asked for."""

    def __init__(self, newest_urls: Mapping[str, str], switches: DocumentSettings) -> None:
        self._items: dict[Shelf, dict[str, str]] = {}
        for item, url in newest_urls.items():
            if getattr(switches, (shelf := shelf_of(item)).kind):
                self._items.setdefault(shelf, {})[item] = url
        self.kinds = {shelf.kind for shelf in self._items}

    def __getitem__(self, shelf: Shelf) -> Mapping[str, str]:
        return self._items.get(shelf, {})

    def index_at(self, url: str) -> IndexName | None:
        """The index that `url` is, if it would list anything that the history has."""
        return next((name for name in self._might_be(url) if name.shelf in self._items), None)

    def usual_variant(self, url: str) -> Variant:
        """For a log with no headers. A registry's indexes vary by them, and apt's do not."""
        name = self.index_at(url)
        return kinds.USUAL_VARIANTS[name.format][0] if name and name.shelf.kind != "apt" else Variant()

    def may_be_page(self, url: str) -> bool:
        return "pages" in self.kinds and kinds.may_be_page(url) and not self.index_at(url)

    def _might_be(self, url: str) -> Iterator[IndexName]:
        if "apt" in self.kinds and (index := kinds.apt_index(url)):
            yield IndexName(Shelf("apt", host_of(url)), *index)
        if "python" in self.kinds and (project := kinds.python_project(url)):
            yield IndexName(Shelf("python", project), Format.PYTHON, url)
        if "npm" in self.kinds:
            yield IndexName(Shelf("npm", kinds.npm_package(url)), Format.NPM, url)
