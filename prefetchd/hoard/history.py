"""The stored demand in arrays, with URLs and clients as numbers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.mining import windows
from prefetchd.mining.arrays import run_starts
from prefetchd.mining.baskets import Baskets
from prefetchd.mining.partial_reads import is_read_in_parts
from prefetchd.mining.pauses import gap_ms_for
from prefetchd.mining.urls import count_clients, visits_of
from prefetchd.model import UrlFacts, Variant
from prefetchd.store import history, variants
from prefetchd.store.database import Database
from prefetchd.store.demand import DemandRow, newest_demand
from prefetchd.store.rules import facts_of
from prefetchd.store.variants import Variants

_ROW = np.dtype(
    [(name, np.int64) for name in ("start_ms", "size", "origin_ms")]
    + [(name, np.int32) for name in ("url", "item", "address", "client", "variant_id")]
    + [(name, np.bool_) for name in ("from_cache", "failed", "elsewhere")]
)


class History:
    """`rows` are in time order. Their `url` is a place in `urls`; `address` and `client`, in `names`.

    `item` is a place in `urls` too: that of the version that was served last, which stands for all of them.
    """

    def __init__(
        self,
        batches: Iterable[Sequence[Sequence[Any]]],
        variants: Variants | None = None,
        partial: Iterable[Sequence[str]] = (),
    ) -> None:
        """From batches of DemandRow, newest first, and batches of the URLs that were read in parts."""
        urls: dict[str, int] = defaultdict(count().__next__)
        names: dict[str, int] = defaultdict(count().__next__)
        rows = np.concatenate(
            [np.zeros(0, _ROW), *(_coded(batch, urls, names) for batch in batches if batch)]
        )
        self.rows = rows[::-1][rows["start_ms"][::-1].argsort(kind="stable")]
        self.urls, self.names = list(urls), list(names)
        self._numbers, self._variants = urls, variants or {}
        self._partial_readers = Counter(url for batch in partial for url in batch)
        # Numbers were given newest first, and served before failed.
        self.items: dict[str, int] = {}
        item_numbers = np.arange(len(urls), dtype=np.int32)
        for number, url in enumerate(self.urls):
            if (item := item_of(url)) != url:
                item_numbers[number] = self.items.setdefault(item, number)
        self.rows["item"] = item_numbers[self.rows["url"]]
        self._of_urls = self._summed("url")
        self._of_items = self._summed("item") if self.items else self._of_urls

    def number(self, url: str) -> int | None:
        return self._numbers.get(url)

    def item_number(self, url: str) -> int | None:
        """Also for a version that nobody has asked for."""
        return self.items.get(item_of(url), self.number(url))

    def facts(self, url: str) -> UrlFacts:
        return self._facts(url, self.number(url), self._of_urls)

    def item_facts(self, url: str) -> UrlFacts:
        """Of all its versions together."""
        return self._facts(url, self.item_number(url), self._of_items)

    def variant(self, url: str) -> Variant:
        """How clients ask for it, or else for its other versions."""
        own = self.facts(url).variant
        return own if own != Variant() else self.item_facts(url).variant

    def clients_of(self, rows: Array, field: str = "url") -> Array:
        """For each URL, how many clients asked for it in `rows`."""
        return count_clients(visits_of(rows[field], rows["client"], rows["address"]), len(self.urls))

    def _facts(self, url: str, number: int | None, columns: list[Array]) -> UrlFacts:
        if number is None:
            return UrlFacts(in_parts=self._is_read_in_parts(url, 0))
        values = [None if (value := column.item(number)) < 0 else value for column in columns]
        return facts_of([*values, self._is_read_in_parts(url, values[0] or 0), 0], self._variants)

    def _is_read_in_parts(self, url: str, clients: int) -> bool:
        return bool(is_read_in_parts(self._partial_readers[url], clients))

    def _summed(self, field: str) -> list[Array]:
        """The first of `rules.FACT_COLUMNS`, for each URL or each item."""
        numbers = self.rows[field]
        from_cache = np.bincount(numbers[self.rows["from_cache"]], minlength=len(self.urls))
        latest = (self._last_known(numbers, self.rows[name]) for name in ("size", "origin_ms", "variant_id"))
        return [self.clients_of(self.rows, field), from_cache, *latest]

    def _last_known(self, numbers: Array, values: Array) -> Array:
        known = (values >= 0).nonzero()[0]
        last = np.full(len(self.urls), -1)
        np.maximum.at(last, numbers[known], known)
        return np.where(last >= 0, values[last], -1)


def read_history(database: Database, settings: Settings, limit: int) -> History:
    with database.reading() as connection:
        demand = newest_demand(database, settings, limit)
        return History(demand, variants.stored(connection), history.partial_urls(connection))


def _coded(batch: Sequence[Sequence[Any]], urls: dict[str, int], names: dict[str, int]) -> Array:
    columns = dict(zip(DemandRow._fields, zip(*batch, strict=True), strict=True))
    rows = np.zeros(len(batch), _ROW)
    for field in ("start_ms", "from_cache", "failed", "elsewhere"):
        rows[field] = columns[field]
    for field in ("size", "origin_ms", "variant_id"):
        rows[field] = [-1 if value is None else value for value in columns[field]]
    rows["url"] = [urls[url] for url in columns["url"]]
    rows["address"] = [names[address] for address in columns["address"]]
    rows["client"] = [names[u or a] for u, a in zip(columns["user"], columns["address"], strict=True)]
    return rows


def transactions_of(rows: Array, settings: Settings, field: str = "item") -> Baskets:
    """The items or the URLs of each transaction, cut as [hoard] says."""
    window = settings.hoard.window
    size = settings.transactions.max_requests if window == "gap" else settings.hoard.window_size
    gap_ms = gap_ms_for(settings, rows["client"], rows["url"], rows["start_ms"])
    numbers, places = windows.cut(rows["client"], rows["start_ms"], window, gap_ms, size)
    return Baskets.from_pairs(numbers, rows[field][places])


def current_transactions(rows: Array, settings: Settings) -> dict[int, Array]:
    """For each client that was active lately, the items since its last pause."""
    if not len(rows):
        return {}
    gap_ms = gap_ms_for(settings, rows["client"], rows["url"], rows["start_ms"])
    lately = rows["start_ms"] >= rows["start_ms"][-1] - settings.hoard.active_within * 1000
    rows = rows[np.isin(rows["client"], rows["client"][lately])]
    # Backwards in time, so that a transaction over the limit keeps its newest requests.
    numbers, places = windows.cut(
        rows["client"], -rows["start_ms"], "gap", gap_ms, settings.transactions.max_requests
    )
    baskets = Baskets.from_pairs(numbers, rows["item"][places])
    owners = rows["client"][places[run_starts(numbers)]]
    return {
        int(owners[latest]): baskets.items[baskets.offsets[latest] : baskets.offsets[latest + 1]]
        for latest in run_starts(owners).nonzero()[0]
    }
