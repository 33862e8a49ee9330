"""Pairs the history's items with the indexes that may list them: a host's debs, a project's wheels."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from prefetchd.config.documents import DocumentSettings
from prefetchd.documents import kinds
from prefetchd.documents.items import asset_item
from prefetchd.ecosystems import ECOSYSTEMS, identify, possible_indexes
from prefetchd.ecosystems.base import Ecosystem, Index, PackageFile
from prefetchd.model import Variant, host_of
from prefetchd.predict.bounded import remember

_MOST_CONSIDERED = 20_000

# The items that clients have asked for soon after an item.
Followers = Callable[[str], Iterable[str]]


class Scope(NamedTuple):
    ecosystem: Ecosystem
    name: str

    @classmethod
    def of(cls, thing: Index | PackageFile) -> "Scope":
        return cls(thing.ecosystem, thing.scope)


class Scopes:
    """Every table of items gives the URL that was last asked for."""

    def __init__(
        self,
        newest_urls: Mapping[str, str],
        switches: DocumentSettings,
        followers: Followers = lambda _: (),
        variant_of: Callable[[str], Variant | None] = lambda _: None,
    ) -> None:
        self._newest_urls, self._followers, self._variant_of = newest_urls, followers, variant_of
        self._ecosystems = [each for each in ECOSYSTEMS if switches.is_on(each.name)]
        self.files: dict[str, PackageFile] = {}  # by item
        self._items: dict[Scope, dict[str, str]] = {}
        self._scopes: dict[str, list[Scope]] = {}  # by item
        self._assets: dict[str, dict[str, str]] = {}  # by host
        self._considered: OrderedDict[str, Index | None] = OrderedDict()  # by URL
        for item, url in newest_urls.items():
            if (file := identify(url)) and file.ecosystem in self._ecosystems:
                self.files[item] = file
                self._add(Scope.of(file), item)
            elif switches.pages and asset_item(url) == item:
                self._assets.setdefault(host_of(url), {})[item] = url

    def __getitem__(self, scope: Scope) -> Mapping[str, str]:
        return self._items.get(scope, {})

    def of(self, item: str) -> list[Scope]:
        """Empty unless it is a package's file."""
        return self._scopes.get(item, [])

    def assets_on(self, host: str) -> Mapping[str, str]:
        return self._assets.get(host, {})

    def is_asset(self, item: str) -> bool:
        return item in self.assets_on(host_of(item))

    def may_be_page(self, url: str) -> bool:
        return bool(self._assets) and kinds.may_be_page(url) and not self._by_shape(url)

    def index_at(self, url: str) -> Index | None:
        """The index that `url` is, if it would list anything that the history has."""
        return self._by_shape(url) or self._considered.get(url)

    def usual_variant(self, url: str) -> Variant | None:
        """For a log with no headers. A registry's indexes vary by them, and an archive's do not."""
        index = self._by_shape(url)
        return index.ecosystem.index_variants[0] if index and not index.ecosystem.is_archive else None

    def consider(self, url: str, content_type: str | None = None) -> Index | None:
        """As `index_at`, but any document may be the index of the files after it, if they have no other."""
        if (index := self.index_at(url)) or url in self._considered:
            return index
        if not (ecosystems := [each for each in self._ecosystems if _may_be_index(each, url, content_type)]):
            return None
        followers, accept = list(self._followers(url)), (self._variant_of(url) or Variant()).accept or ""
        for ecosystem in ecosystems:
            if items := [each for each in followers if ecosystem.may_list(url, self._url_of(each), accept)]:
                indexed = {Scope.of(each) for each in map(self._by_shape, followers) if each}
                for item in (
                    each
                    for each in items
                    if indexed.isdisjoint(self.of(each)) and self._may_belong(each, ecosystem)
                ):
                    index = Index(ecosystem, url, url, url)
                    self._add(Scope.of(index), item)
            if index:
                break
        remember(self._considered, url, index, _MOST_CONSIDERED)
        return index

    def is_guess(self, index: Index) -> bool:
        return self._considered.get(index.place) == index

    def _by_shape(self, url: str) -> Index | None:
        for index in possible_indexes(url) if self.files else ():
            if Scope.of(index) in self._items:
                return index
        return None

    def _may_belong(self, item: str, ecosystem: Ecosystem) -> bool:
        file = self.files.get(item)
        return not file or file.ecosystem is ecosystem or not file.certain

    def _add(self, scope: Scope, item: str) -> None:
        if item not in self._items.setdefault(scope, {}):
            self._items[scope][item] = self._url_of(item)
            self._scopes.setdefault(item, []).append(scope)

    def _url_of(self, item: str) -> str:
        return self._newest_urls.get(item, item)


def _may_be_index(ecosystem: Ecosystem, url: str, content_type: str | None) -> bool:
    if content_type:
        return content_type.endswith(ecosystem.index_types)
    return bool(ecosystem.index_types) and (kinds.may_be_page(url) or url.endswith(ecosystem.index_types))
