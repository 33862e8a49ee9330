"""The stored demand in arrays, with URLs and clients as numbers."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from prefetchd.config import Settings
from prefetchd.mining import windows
from prefetchd.mining.arrays import Array, distinct, run_starts
from prefetchd.mining.baskets import Baskets
from prefetchd.model import UrlFacts
from prefetchd.store.demand import DemandRow

_ROW = np.dtype(
    [(name, np.int64) for name in ("start_ms", "size", "origin_ms")]
    + [(name, np.int32) for name in ("url", "address", "client")]
    + [(name, np.bool_) for name in ("from_cache", "failed", "elsewhere")]
)


class History:
    """`rows` are in time order. Their `url` is a place in `urls`; `address` and `client`, in `names`."""

    def __init__(self, batches: Iterable[Sequence[Sequence[Any]]]) -> None:
        """From batches of DemandRow, newest first."""
        urls: dict[str, int] = defaultdict(count().__next__)
        names: dict[str, int] = defaultdict(count().__next__)
        rows = np.concatenate(
            [np.zeros(0, _ROW), *(_coded(batch, urls, names) for batch in batches if batch)]
        )
        self.rows = rows[::-1][rows["start_ms"][::-1].argsort(kind="stable")]
        self.urls, self.names = list(urls), list(names)
        self._numbers = urls
        self._clients = self.clients_of(self.rows)
        self._from_cache = np.bincount(self.rows["url"][self.rows["from_cache"]], minlength=len(urls)) > 0
        self._size, self._origin_ms = self._last_known("size"), self._last_known("origin_ms")

    def number(self, url: str) -> int | None:
        return self._numbers.get(url)

    def facts(self, url: str) -> UrlFacts:
        if (number := self.number(url)) is None:
            return UrlFacts()
        size, origin_ms = int(self._size[number]), int(self._origin_ms[number])
        return UrlFacts(
            int(self._clients[number]),
            bool(self._from_cache[number]),
            None if size < 0 else size,
            None if origin_ms < 0 else origin_ms,
        )

    def clients_of(self, rows: Array) -> Array:
        """For each URL, how many clients asked for it in `rows`."""
        pairs = distinct(rows["url"].astype(np.int64) << 32 | rows["client"])
        return np.bincount(pairs >> 32, minlength=len(self.urls))

    def _last_known(self, field: str) -> Array:
        known = (self.rows[field] >= 0).nonzero()[0]
        last = np.full(len(self.urls), -1)
        np.maximum.at(last, self.rows["url"][known], known)
        return np.where(last >= 0, self.rows[field][last], -1)


def _coded(batch: Sequence[Sequence[Any]], urls: dict[str, int], names: dict[str, int]) -> Array:
    columns = dict(zip(DemandRow._fields, zip(*batch, strict=True), strict=True))
    rows = np.zeros(len(batch), _ROW)
    for field in ("start_ms", "from_cache", "failed", "elsewhere"):
        rows[field] = columns[field]
    for field in ("size", "origin_ms"):
        rows[field] = [-1 if value is None else value for value in columns[field]]
    rows["url"] = [urls[url] for url in columns["url"]]
    rows["address"] = [names[address] for address in columns["address"]]
    rows["client"] = [names[u or a] for u, a in zip(columns["user"], columns["address"], strict=True)]
    return rows


def transactions_of(rows: Array, settings: Settings) -> Baskets:
    """The URLs of each transaction, cut as [hoard] says."""
    window = settings.hoard.window
    size = settings.transactions.max_requests if window == "gap" else settings.hoard.window_size
    gap_ms = round(settings.transactions.gap * 1000)
    numbers, places = windows.cut(rows["client"], rows["start_ms"], window, gap_ms, size)
    return Baskets.from_pairs(numbers, rows["url"][places])


def current_transactions(rows: Array, settings: Settings) -> dict[int, Array]:
    """For each client that was active lately, the URLs since its last pause."""
    if not len(rows):
        return {}
    lately = rows["start_ms"] >= rows["start_ms"][-1] - settings.hoard.active_within * 1000
    rows = rows[np.isin(rows["client"], rows["client"][lately])]
    gap_ms = round(settings.transactions.gap * 1000)
    # Backwards in time, so that a transaction over the limit keeps its newest requests.
    numbers, places = windows.cut(
        rows["client"], -rows["start_ms"], "gap", gap_ms, settings.transactions.max_requests
    )
    baskets = Baskets.from_pairs(numbers, rows["url"][places])
    owners = rows["client"][places[run_starts(numbers)]]
    return {
        int(owners[latest]): baskets.items[baskets.offsets[latest] : baskets.offsets[latest + 1]]
        for latest in run_starts(owners).nonzero()[0]
    }
