"""Small array operations that the counting shares."""

from typing import Any

import numpy as np

from prefetchd.columns import Array


def run_starts(ordered: Array) -> Array:
    """True where a value differs from the one before."""
    starts = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=starts[1:])
    return starts


def distinct_counts(ordered: Array) -> tuple[Array, Array]:
    firsts = np.flatnonzero(run_starts(ordered))
    return ordered[firsts], np.diff(firsts, append=len(ordered))


def distinct(values: Array) -> Array:
    """Sorted. Sorting is several times faster here than the hash table behind np.unique."""
    ordered = np.sort(values)
    return ordered[run_starts(ordered)]


def stable_sort(keys: Array) -> tuple[Array, Array]:
    """Keys from 0 up, sorted, and the order that sorts them."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    # Sorting values is several times faster than sorting by them, so the index rides in the low bits.
    packed = keys.astype(np.int64) << bits
    packed |= np.arange(len(keys))
    packed.sort()
    return packed >> bits, packed & ((1 << bits) - 1)


def encode(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each value's place among them."""
    order = np.argsort(values)
    ordered = values[order]
    starts = run_starts(ordered)
    codes = np.empty(len(values), np.int64)
    codes[order] = np.cumsum(starts) - 1
    return ordered[starts], codes


def places_in(ordered: Array, values: Array) -> Array:
    """Each value's index in `ordered`, or -1."""
    if not len(ordered):
        return np.full(len(values), -1)
    places = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
    return np.where(ordered[places] == values, places, -1)


def records(dtype: np.dtype[Any], **fields: Array) -> Array:
    result = np.zeros(len(next(iter(fields.values()))), dtype)
    for name, values in fields.items():
        result[name] = values
    return result


def joined(parts: list[Array]) -> Array:
    """Empties `parts`, so that they are freed before the whole is worked on."""
    # As raw bytes: numpy would copy records field by field.
    whole = (
        parts[0]
        if len(parts) == 1
        else np.concatenate([p.view(np.uint8) for p in parts]).view(parts[0].dtype)
    )
    parts.clear()
    return whole
