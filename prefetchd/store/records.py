"""Rows of access_log as the fixed-size records that mining works on."""

from array import array
from collections.abc import Sequence

import numpy as np

from prefetchd.documents.items import item_of, may_be_versioned
from prefetchd.mining.arrays import Array
from prefetchd.mining.transactions import REQUEST, text_keys
from prefetchd.store.rows import Columns, all_none

STORED_COLUMNS = (
    "id",
    "transaction_id",
    "start_ms",
    "request_url",
    "user_name",
    "ip_address",
    "size",
    "origin_ms",
    "variant_id",
    "from_cache",
)
# Odd multipliers for a record's words, but for `transaction`. The last, shifted, leaves out the check itself.
_WORDS = REQUEST.itemsize // 8
_CHECK_WEIGHTS = np.array(
    [
        0 if word == 1 else (0x9E3779B97F4A7C15 * (2 * word + 1) << 16 * (word == _WORDS - 1)) % (1 << 64)
        for word in range(_WORDS)
    ],
    np.uint64,
)


def to_records(columns: Columns, seed: int) -> Array:
    rows = np.zeros(len(columns["id"]), REQUEST)
    for name in ("id", "start_ms", "from_cache"):
        rows[name] = _integers(columns[name])
    for field, name in {"size": "size", "origin_ms": "origin_ms", "variant": "variant_id"}.items():
        rows[field] = np.minimum(_numbers(columns[name], -1), np.iinfo(np.int32).max)
    if "transaction_id" in columns:
        rows["transaction"] = _numbers(columns["transaction_id"], 0)
    rows["url"] = text_keys(columns["request_url"], seed)
    rows["item"] = item_keys(columns["request_url"], seed)
    rows["client"] = rows["address"] = _repeating_keys(columns["ip_address"], seed)
    if any(users := columns["user_name"]):
        rows["client"] = _repeating_keys(
            [u or a for u, a in zip(users, columns["ip_address"], strict=True)], seed
        )
    rows["check"] = checks(rows)
    return rows


def item_keys(urls: Sequence[str], seed: int) -> Array:
    """The key of each URL's item, or 0 if it is not versioned."""
    items = {url: item for url in filter(may_be_versioned, set(urls)) if (item := item_of(url)) != url}
    if not items:
        return np.zeros(len(urls), np.uint64)
    # Under another seed, so that a URL that is spelt like an item is counted apart from it.
    keys = dict(zip(items, text_keys(items.values(), seed ^ 1).tolist(), strict=True))
    return np.array([keys.get(url, 0) for url in urls], np.uint64)


def _repeating_keys(texts: Sequence[str], seed: int) -> Array:
    different = set(texts)
    keys = dict(zip(different, text_keys(different, seed).tolist(), strict=True))
    return np.fromiter(map(keys.__getitem__, texts), np.uint64, len(texts))


def checks(rows: Array) -> Array:
    words = rows.view(np.uint64).reshape(len(rows), _WORDS)
    mixed: Array = (words @ _CHECK_WEIGHTS) >> np.uint64(48)
    return mixed


def _numbers(values: Sequence[int | None], missing: int) -> Array:
    if all_none(values):
        return np.full(len(values), missing)
    return _integers([missing if value is None else value for value in values])


def _integers(values: Sequence[int]) -> Array:
    if isinstance(values, range):
        return np.arange(values.start, values.stop)
    # The array module reads a list of ints twice as fast as numpy does.
    return np.asarray(values if isinstance(values, array) else array("q", values), np.int64)
