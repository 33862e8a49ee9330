"""What lines have shown of each client: the indexes that it reads, its Python, and whether it upgrades."""

import re
import sys
from collections import Counter, OrderedDict
from collections.abc import Iterable

from prefetchd.predict.bounded import remember
from prefetchd.sources.packages.indexes import Index

MOST_REMEMBERED = 50_000  # entries of each table
_CPYTHON = re.compile(r"-cp3(\d{1,2})-cp3")


class PackageClients:
    """The tables are keyed by hash, and hold no names."""

    def __init__(self) -> None:
        self._suites: OrderedDict[int, float] = OrderedDict()
        self._pythons: OrderedDict[int, str] = OrderedDict()
        self._upgrading: OrderedDict[int, bool] = OrderedDict()
        self.learn_usual_python(())

    def subscribe(self, client: str, index: Index, updating_since: float) -> None:
        remember(self._suites, hash((client, index.name.suite)), updating_since, MOST_REMEMBERED)

    def subscribed(self, client: str, indexes: Iterable[Index]) -> list[Index]:
        return [index for index in indexes if hash((client, index.name.suite)) in self._suites]

    def updating_since(self, client: str, suite: str) -> float:
        return self._suites[hash((client, suite))]

    def learn_usual_python(self, items: Iterable[str]) -> None:
        """A log does not say which Python a client has, but compiled wheels do."""
        minors = Counter(_CPYTHON.findall("".join(items)))
        self._usual_python = f"3.{max(minors, key=minors.__getitem__, default=sys.version_info.minor)}"

    def learn_python(self, client: str, item: str) -> None:
        if minor := _CPYTHON.search(item):
            remember(self._pythons, hash(client), f"3.{minor[1]}", MOST_REMEMBERED)

    def python(self, client: str) -> str:
        return self._pythons.get(hash(client), self._usual_python)

    def took_index(self, client: str) -> None:
        self._upgrading.pop(hash(client), None)

    def took_deb(self, client: str, *, is_new: bool) -> None:
        key = hash(client)
        remember(self._upgrading, key, is_new and self._upgrading.get(key, True), MOST_REMEMBERED)

    def is_upgrading(self, client: str) -> bool:
        """Whether every deb that it has taken since its last index was a new version."""
        return self._upgrading.get(hash(client), False)
