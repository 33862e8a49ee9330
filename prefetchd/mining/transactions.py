"""Requests as fixed-size records, and their grouping into transactions."""

from collections.abc import Iterable

import numpy as np
from xxhash import xxh3_64_intdigest

from prefetchd.columns import Array
from prefetchd.mining.arrays import encode, run_starts

# Text stands as a seeded 64-bit hash. The odds that any two of ten million URLs share one: 1 in 370,000.
REQUEST = np.dtype(
    [
        ("id", "<i8"),
        ("transaction", "<i8"),  # as stored; 0 for none yet
        ("start_ms", "<i8"),
        ("url", "<u8"),
        ("item", "<u8"),  # 0 unless the URL is versioned; never the key of a URL
        ("client", "<u8"),
        ("address", "<u8"),
        ("size", "<i4"),  # -1 where unknown
        ("origin_ms", "<i4"),  # -1 where unknown
        ("variant", "<i4"),  # -1 where unknown
        ("from_cache", "<i2"),
        ("check", "<u2"),  # of the other fields but `transaction`, for records that are kept on disk
    ]
)


def text_keys(texts: Iterable[str], seed: int) -> Array:
    return np.fromiter((xxh3_64_intdigest(text.encode(), seed) for text in texts), np.uint64)


def group(clients: Array, starts_ms: Array, gap_ms: int) -> tuple[Array, Array]:
    """The order that sorts requests by client and start, and in that order each one's transaction, from 0.

    Requests that start together keep the order in which they are given.
    """
    by_start = np.argsort(starts_ms, kind="stable")
    packed = np.sort(encode(clients)[1][by_start] << 32 | np.arange(len(clients)))
    order = by_start[packed & 0xFFFFFFFF]
    opens = run_starts(packed >> 32)
    opens[1:] |= np.diff(starts_ms[order]) > gap_ms
    return order, np.cumsum(opens) - 1


def bounds(transactions: Array) -> tuple[Array, Array]:
    """Where each transaction begins, and where the next one does."""
    firsts = np.flatnonzero(run_starts(transactions))
    return firsts, np.append(firsts[1:], len(transactions))[: len(firsts)]


def labels(ids: Array, transactions: Array) -> Array:
    """For each request, the lowest id in its transaction: a name that later requests do not change."""
    result: Array = np.minimum.reduceat(ids, bounds(transactions)[0])[transactions]
    return result


def within_limit(transactions: Array, max_requests: int) -> Array:
    firsts, ends = bounds(transactions)
    result: Array = np.arange(len(transactions)) - firsts.repeat(ends - firsts) < max_requests
    return result


class RunningLabels:
    """Labels requests batch by batch as they are stored, which spares updating their rows afterwards.

    Lines far out of order get a wrong label here; mining corrects it.
    """

    _MOST_OPEN = 200_000

    def __init__(self, gap_ms: int) -> None:
        self._gap_ms = gap_ms
        self._open = np.zeros(0, REQUEST)

    def assign(self, rows: Array) -> None:
        clients, starts, ids = (
            np.concatenate([self._open[f], rows[f]]) for f in ("client", "start_ms", "id")
        )
        order, transactions = group(clients, starts, self._gap_ms)
        ids[order] = labels(ids[order], transactions)
        rows["transaction"] = ids[len(self._open) :]
        lasts = order[bounds(transactions)[1] - 1]
        lasts = lasts[abs(starts[lasts] - starts[-1]) <= 2 * self._gap_ms][: self._MOST_OPEN]
        self._open = np.zeros(len(lasts), REQUEST)
        self._open["client"], self._open["start_ms"], self._open["id"] = (
            clients[lasts],
            starts[lasts],
            ids[lasts],
        )
