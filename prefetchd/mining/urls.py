"""What requests say about each URL or item, in a form that adds up across tallies."""

from enum import IntEnum

import numpy as np

from prefetchd.columns import Array
from prefetchd.mining.arrays import distinct, encode, joined, records

# Each of these is from the latest request that knew it, which started at NAME_at. Both are -1 if none did.
# `id` names a stored request, and so the URL's text or the item's newest URL.
_LATEST = "id", "size", "origin_ms", "variant"

URL = np.dtype(
    [
        ("key", "<u8"),
        *((f"{name}_at", "<i8") for name in _LATEST),
        *((name, "<i8" if name == "id" else "<i4") for name in _LATEST),
        ("count", "<i4"),
        ("from_cache", "<i2"),
        ("naming", "<i2"),
    ]
)
# A user's requests give two: one for the name, and one for the address, which `has_user`.
VISIT = np.dtype([("url", "<i4"), ("has_user", "<i4"), ("client", "<u8")])


class Naming(IntEnum):
    """What a URL record stands for."""

    UNVERSIONED = 0  # a URL that is its own item
    VERSIONED = 1
    ITEM = 2


def tally_urls(rows: Array, numbers: Array, by_item: bool) -> tuple[Array, Array, Array]:
    """The URL and VISIT records of requests in these transactions, and each one's place among the URLs."""
    keys, places = encode(rows["url"])
    urls = _combine(keys, places, rows, dict.fromkeys(_LATEST, rows["start_ms"].copy()))
    urls["naming"][places[rows["item"] != 0]] = Naming.ITEM if by_item else Naming.VERSIONED
    urls["count"] = np.bincount(distinct(places << 32 | numbers) >> 32, minlength=len(keys))
    if by_item:
        urls["count"] *= urls["naming"] == Naming.ITEM.value
    return urls, visits_of(places, rows["client"], rows["address"]), places


def sum_urls(urls: Array, min_count: int) -> Array:
    keys, places = encode(urls["key"].copy())
    counts = np.bincount(places, urls["count"], len(keys))
    frequent = counts >= min_count
    kept = np.flatnonzero(frequent[places])
    keys, urls, places = keys[frequent], urls.take(kept), (np.cumsum(frequent) - 1)[places[kept]]
    total = _combine(keys, places, urls, {name: urls[f"{name}_at"] for name in _LATEST})
    total["count"], total["naming"][places] = counts[frequent], urls["naming"]
    return total


def _combine(keys: Array, places: Array, entries: Array, times: dict[str, Array]) -> Array:
    urls = records(URL, key=keys, from_cache=_greatest(places, entries["from_cache"], len(keys)) > 0)
    for name, at in times.items():
        values = entries[name].astype(np.int64)
        known = np.flatnonzero(values >= 0)
        owners, at, values = places.take(known), at.take(known), values.take(known)
        latest = urls[f"{name}_at"] = _greatest(owners, at, len(keys))
        urls[name] = _greatest(owners, np.where(at == latest.take(owners), values, -1), len(keys))
    return urls


def _greatest(places: Array, values: Array, size: int) -> Array:
    result = np.full(size, -1, np.int64)
    np.maximum.at(result, places, np.ascontiguousarray(values, np.int64))
    return result


def visits_of(urls: Array, clients: Array, addresses: Array) -> Array:
    """The distinct VISIT records of some requests. A client with no user name has its address's key."""
    named = clients != addresses
    users_addresses = _visits(urls[named], addresses[named])
    users_addresses["has_user"] = 1
    return joined([_visits(urls, clients), users_addresses])


def _visits(urls: Array, clients: Array) -> Array:
    keys, codes = encode(clients)
    seen = distinct(urls.astype(np.int64) << 32 | codes)
    return records(VISIT, url=seen >> 32, client=keys[seen & 0xFFFFFFFF])


def count_clients(visits: Array, url_count: int) -> Array:
    """For each URL, its users, and the addresses from which none of those asked for it.

    One person is often logged both with and without a name, and must not pass for two.
    """
    # 36 bits of a client's key tell one URL's clients apart well enough for a threshold.
    keys = visits["url"].astype(np.int64) << 36 | (visits["client"] & np.uint64((1 << 36) - 1)).view(np.int64)
    every, of_users = (
        np.bincount(distinct(some) >> 36, minlength=url_count)
        for some in (keys, keys[visits["has_user"] > 0])
    )
    return every - of_users
