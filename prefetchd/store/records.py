"""Rows of access_log as the fixed-size records that mining works on."""

from collections.abc import Sequence

import numpy as np

from prefetchd.columns import Array, Coded
from prefetchd.documents.items import item_of
from prefetchd.mining.arrays import records
from prefetchd.mining.transactions import REQUEST, text_keys
from prefetchd.store.rows import Rows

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
_LARGEST = np.iinfo(np.int32).max
# Odd multipliers for a record's words, but for `transaction`. The last, shifted, leaves out the check itself.
_WORDS = REQUEST.itemsize // 8
_CHECK_WEIGHTS = np.array(
    [
        0 if word == 1 else (0x9E3779B97F4A7C15 * (2 * word + 1) << 16 * (word == _WORDS - 1)) % (1 << 64)
        for word in range(_WORDS)
    ],
    np.uint64,
)


def to_records(rows: Rows, seed: int) -> Array:
    """Without their checks. Where the rows have no ids or transactions yet, those are 0."""
    urls, users = rows["request_url"], rows["user_name"]
    addresses = _keys(rows["ip_address"], seed)
    return records(
        REQUEST,
        start_ms=rows["start_ms"],
        id=rows.get("id", 0),
        transaction=np.maximum(rows.get("transaction_id", 0), 0),
        url=_keys(urls, seed),
        item=item_keys(urls.values, seed)[urls.codes],
        client=np.where(users.array(bool), _keys(users.map(lambda user: user or ""), seed), addresses),
        address=addresses,
        size=np.minimum(rows["size"], _LARGEST),
        origin_ms=np.minimum(rows["origin_ms"], _LARGEST),
        variant=rows["variant_id"],
        from_cache=rows["from_cache"],
    )


def item_keys(urls: Sequence[str], seed: int) -> Array:
    """The key of each URL's item, or 0 if it is not versioned."""
    items = {place: item for place, url in enumerate(urls) if (item := item_of(url)) != url}
    keys = np.zeros(len(urls), np.uint64)
    # Under another seed, so that a URL that is spelt like an item is counted apart from it.
    keys[list(items)] = text_keys(items.values(), seed ^ 1)
    return keys


def _keys(texts: Coded[str], seed: int) -> Array:
    return text_keys(texts.values, seed)[texts.codes]


def checks(rows: Array) -> Array:
    words = rows.view(np.uint64).reshape(len(rows), _WORDS)
    mixed: Array = (words @ _CHECK_WEIGHTS) >> np.uint64(48)
    return mixed
