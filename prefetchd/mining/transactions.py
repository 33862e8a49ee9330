"""Requests as fixed-size records, and their grouping into transactions."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from prefetchd.mining.arrays import Array, encode, run_starts

# Text stands as a seeded 64-bit hash. The odds that any two of ten million URLs share one: 1 in 370,000.
REQUEST = np.dtype(
    [
        ("id", "<i8"),
        ("transaction", "<i8"),  # as stored; 0 for none yet
        ("start_ms", "<i8"),
        ("url", "<u8"),
        ("client", "<u8"),
        ("address", "<u8"),
        ("source", "<i4"),
        ("size", "<i4"),  # -1 where unknown
        ("origin_ms", "<i4"),  # -1 where unknown
        ("from_cache", "<i2"),
        ("check", "<u2"),  # of the other fields but `transaction`, for records that are kept on disk
    ]
)
# Odd multipliers for a record's eight words. The last, shifted, leaves out the 16 bits of the check itself.
_CHECK_WEIGHTS = np.array(
    [
        0 if word == 1 else (0x9E3779B97F4A7C15 * (2 * word + 1) << 16 * (word == 7)) % (1 << 64)
        for word in range(8)
    ],
    np.uint64,
)
STORED_COLUMNS = (
    "id",
    "transaction_id",
    "start_ms",
    "request_url",
    "user_name",
    "ip_address",
    "source_id",
    "size",
    "origin_ms",
    "from_cache",
)


def text_keys(texts: Iterable[str], seed: int) -> Array:
    return np.asarray(array("Q", [xxh3_64_intdigest(text.encode(), seed) for text in texts]), np.uint64)


def _repeating_keys(texts: Sequence[str], seed: int) -> Array:
    different = set(texts)
    keys = dict(zip(different, text_keys(different, seed).tolist(), strict=True))
    return np.fromiter(map(keys.__getitem__, texts), np.uint64, len(texts))


def to_records(columns: Mapping[str, Sequence[Any]], seed: int) -> Array:
    """Columns of access_log as REQUEST records."""
    rows = np.zeros(len(columns["id"]), REQUEST)
    for field, name in {"id": "id", "start_ms": "start_ms", "source": "source_id"}.items():
        rows[field] = _integers(columns[name])
    rows["from_cache"] = _integers(columns["from_cache"])
    for name in ("size", "origin_ms"):
        rows[name] = np.minimum(_numbers(columns[name], -1), np.iinfo(np.int32).max)
    if "transaction_id" in columns:
        rows["transaction"] = _numbers(columns["transaction_id"], 0)
    rows["url"] = text_keys(columns["request_url"], seed)
    rows["client"] = rows["address"] = _repeating_keys(columns["ip_address"], seed)
    if any(users := columns["user_name"]):
        rows["client"] = _repeating_keys(
            [u or a for u, a in zip(users, columns["ip_address"], strict=True)], seed
        )
    rows["check"] = checks(rows)
    return rows


def checks(rows: Array) -> Array:
    words = rows.view(np.uint64).reshape(len(rows), len(_CHECK_WEIGHTS))
    mixed: Array = (words @ _CHECK_WEIGHTS) >> np.uint64(48)
    return mixed


def _numbers(values: Sequence[int | None], missing: int) -> Array:
    return _integers([missing if value is None else value for value in values])


def _integers(values: Sequence[int]) -> Array:
    if isinstance(values, range):
        return np.arange(values.start, values.stop)
    # The array module reads a list of ints twice as fast as numpy does.
    return np.asarray(values if isinstance(values, array) else array("q", values), np.int64)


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
    result: Array = np.arange(len(transactions)) - bounds(transactions)[0][transactions] < max_requests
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
