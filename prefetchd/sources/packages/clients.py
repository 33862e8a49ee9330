"""What lines have shown of each client: the indexes that it reads, its platform, and whether it upgrades."""

from collections import Counter, OrderedDict
from collections.abc import Iterable

from prefetchd.ecosystems.base import Ecosystem, Platform, Release
from prefetchd.predict.bounded import remember
from prefetchd.sources.packages.indexes import CachedIndex

MOST_REMEMBERED = 50_000  # entries of each table


class PackageClients:
    """The tables are keyed by hash, and hold no names."""

    def __init__(self) -> None:
        self._suites: OrderedDict[int, float] = OrderedDict()
        self._platforms: OrderedDict[int, Platform] = OrderedDict()
        self._upgrading: OrderedDict[int, bool] = OrderedDict()
        self._usual_platforms: dict[Ecosystem, Platform] = {}

    def subscribe(self, client: str, index: CachedIndex, updating_since: float) -> None:
        remember(self._suites, hash((client, index.name.suite)), updating_since, MOST_REMEMBERED)

    def subscribed(self, client: str, indexes: Iterable[CachedIndex]) -> list[CachedIndex]:
        return [index for index in indexes if hash((client, index.name.suite)) in self._suites]

    def updating_since(self, client: str, suite: str) -> float:
        return self._suites[hash((client, suite))]

    def learn_usual_platforms(self, files: Iterable[tuple[Ecosystem, str]]) -> None:
        """A log does not say what a client runs on, but the files that it takes do."""
        shown = Counter((each, each.learn_platform(Platform(), Release(url))) for each, url in files)
        # The commonest is entered last, and one that names a runtime beats any that does not.
        ranked = sorted(shown, key=lambda pair: (bool(pair[1].runtime), shown[pair]))
        self._usual_platforms = {each: platform for each, platform in ranked if platform != Platform()}

    def learn_platform(self, client: str, ecosystem: Ecosystem, taken: Release) -> None:
        believed = self.platform(client, ecosystem)
        if (platform := ecosystem.learn_platform(believed, taken)) != believed:
            remember(self._platforms, hash((client, ecosystem)), platform, MOST_REMEMBERED)

    def platform(self, client: str, ecosystem: Ecosystem) -> Platform:
        return self._platforms.get(hash((client, ecosystem))) or self._usual_platforms.get(
            ecosystem, Platform()
        )

    def record_index(self, client: str) -> None:
        self._upgrading.pop(hash(client), None)

    def record_archive_file(self, client: str, *, is_new: bool) -> None:
        key = hash(client)
        remember(self._upgrading, key, is_new and self._upgrading.get(key, True), MOST_REMEMBERED)

    def is_upgrading(self, client: str) -> bool:
        """Whether all that it has taken from an archive since its last index were new versions."""
        return self._upgrading.get(hash(client), False)
