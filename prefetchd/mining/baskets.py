"""Transactions as sets of integer items in flat arrays, and the array idioms that work on them."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prefetchd.mining.arrays import encode, run_starts

Integers = NDArray[np.signedinteger[Any]]
Bits = NDArray[np.uint64]


class Baskets(NamedTuple):
    """Basket `b` holds `items[offsets[b]:offsets[b + 1]]`: distinct numbers from 0 to 2**31 - 1."""

    offsets: Integers
    items: Integers

    @classmethod
    def from_pairs(cls, basket: ArrayLike, item: ArrayLike, total: int | None = None) -> Self:
        """From parallel arrays in any order, repeats allowed.

        With `total`, baskets are numbered from 0 and may be empty. Without, each distinct number is one.
        """
        keys = np.asarray(basket, np.int64) << 31 | np.asarray(item, np.int64)
        keys.sort(kind="stable")  # quick on pairs that come basket by basket, as most do
        keys = keys[run_starts(keys)]
        owners = keys >> 31
        starts = run_starts(owners).nonzero()[0] if total is None else owners.searchsorted(np.arange(total))
        return cls(np.append(starts, len(keys)), (keys & 0x7FFFFFFF).astype(np.int32))

    @property
    def total(self) -> int:
        return len(self.offsets) - 1

    def owners(self) -> Integers:
        """The basket of each entry of `items`."""
        return np.arange(self.total).repeat(self.offsets[1:] - self.offsets[:-1])

    def take(self, numbers: Integers) -> "Baskets":
        starts = self.offsets[numbers]
        lengths = self.offsets[numbers + 1] - starts
        return Baskets(np.append(0, lengths.cumsum()), self.items[ranges(starts, lengths)])


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """`arange(start, start + length)` for each pair, end to end."""
    result: Integers = (starts - lengths.cumsum() + lengths).repeat(lengths)
    result += np.arange(len(result))
    return result


def batches(costs: Integers, budget: int) -> Iterator[tuple[int, int]]:
    """Cut positions into runs that cost at most `budget`, or hold one position."""
    spent = costs.cumsum()
    low = 0
    while low < len(costs):
        high = max(low + 1, int(spent.searchsorted(spent[low] - costs[low] + budget, "right")))
        yield low, high
        low = high


def bit_rows(row: Integers, column: Integers, rows: int, columns: int) -> Bits:
    """A matrix of bits, 64 to a word, with each of the distinct cells (row, column) set."""
    words = (columns + 63) >> 6
    if rows * words < 2 * len(row):
        cells = np.zeros(rows * words * 64, bool)
        cells[row * np.int64(words * 64) + column] = True
        return np.packbits(cells, bitorder="little").view(np.uint64).reshape(rows, words)
    bits = np.zeros(rows * words, np.uint64)
    np.add.at(bits, row * np.int64(words) + (column >> 6), np.uint64(1) << (column & 63).astype(np.uint64))
    return bits.reshape(rows, words)


def count_bits(bits: Bits) -> Integers:
    """The set bits of each row."""
    ones = np.bitwise_count(bits)
    counts: Integers = (
        ones[:, 0].astype(np.int32) if bits.shape[1] == 1 else np.einsum("ij->i", ones, dtype="i4")
    )
    return counts


def row_keys(rows: Integers) -> Integers:
    """A number for each row that compares as the rows do. Only keys of one call are comparable."""
    base = int(rows.max(initial=0)) + 1
    keys: Integers = np.zeros(len(rows), np.int64)
    bound = 1
    for column in rows.T:
        if bound * base >= 1 << 63:
            seen, keys = encode(keys)
            bound = len(seen)
        keys = keys * base + column
        bound *= base
    return keys


def find_rows(table: Integers, wanted: Integers) -> Integers:
    """The position in `table` of each row of `wanted`, or -1."""
    if not len(table):
        return np.full(len(wanted), -1)
    keys = row_keys(np.concatenate([table, wanted]))
    known, asked = keys[: len(table)], keys[len(table) :]
    order = known.argsort()
    found = order[np.minimum(known[order].searchsorted(asked), len(table) - 1)]
    return np.where(known[found] == asked, found, -1)
