"""Many requests as columns: the form in which a log is parsed and stored.

Lines differ in their time, duration, size and URL. The rest repeats, and is held and worked on once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, count
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from prefetchd.model import Request, Served

T = TypeVar("T")
U = TypeVar("U")
Array = NDArray[Any]

UNKNOWN = -1  # stands for None in a column of numbers
_NONE = np.array(None)


def numbers_of(values: Iterable[int | None]) -> Array:
    return np.array([UNKNOWN if value is None else value for value in values], np.int64)


def objects_of(values: Iterable[object]) -> Array:
    """Unlike np.array, it leaves strings and tuples as they are."""
    return np.fromiter(values, object)


def with_none(numbers: Array) -> Array:
    return np.where(numbers == UNKNOWN, _NONE, numbers)


@dataclass(slots=True)
class Coded(Generic[T]):
    """A column whose values repeat. Its entry i is `values[codes[i]]`, and a value may be left unused."""

    values: list[T]
    codes: Array

    @staticmethod
    def of(entries: Iterable[U]) -> "Coded[U]":
        code_of: dict[U, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(code_of.__getitem__, entries), np.int32)
        return Coded(list(code_of), codes)

    @staticmethod
    def joined(parts: Sequence["Coded[U]"]) -> "Coded[U]":
        values = Coded.of(chain.from_iterable(part.values for part in parts))
        firsts = accumulate((len(part.values) for part in parts), initial=0)
        return values[
            np.concatenate([first + part.codes for first, part in zip(firsts, parts, strict=False)])
        ]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, places: Array) -> "Coded[T]":
        return Coded(self.values, self.codes[places])

    def map(self, convert: Callable[[T], U]) -> "Coded[U]":
        return Coded(list(map(convert, self.values)), self.codes)

    def array(self, convert: Callable[[T], object], dtype: DTypeLike = bool) -> Array:
        """What `convert` gives for each entry."""
        return np.fromiter(map(convert, self.values), dtype)[self.codes]

    def tolist(self) -> list[T]:
        entries: list[T] = objects_of(self.values)[self.codes].tolist()
        return entries


class Requester(NamedTuple):
    """The fields of a Request that say who asked."""

    address: str
    user: str | None
    forwarded: str | None = None


class Exchange(NamedTuple):
    """The fields of a Request that say how it was asked and answered."""

    result: str | None
    status: int
    method: str | None
    hierarchy: str | None
    content_type: str | None
    served: Served
    aborted: bool
    accept_encoding: str | None = None
    accept: str | None = None
    range: str | None = None


@dataclass
class RequestColumns:
    times: Array
    elapsed_ms: Array
    sizes: Array
    urls: Array
    requesters: Coded[Requester]
    exchanges: Coded[Exchange]

    @staticmethod
    def of(requests: Sequence[Request]) -> "RequestColumns":
        return RequestColumns(
            np.array([request.time for request in requests], float),
            numbers_of(request.elapsed_ms for request in requests),
            numbers_of(request.size for request in requests),
            objects_of(request.url for request in requests),
            Coded.of(map(attrgetter(*Requester._fields), requests)).map(Requester._make),
            Coded.of(map(attrgetter(*Exchange._fields), requests)).map(Exchange._make),
        )

    @staticmethod
    def joined(parts: Sequence["RequestColumns"]) -> "RequestColumns":
        """Of at least one part."""
        return RequestColumns(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.elapsed_ms for part in parts]),
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.urls for part in parts]),
            Coded.joined([part.requesters for part in parts]),
            Coded.joined([part.exchanges for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, places: Array) -> "RequestColumns":
        return RequestColumns(*(column[places] for column in vars(self).values()))

    def __iter__(self) -> Iterator[Request]:
        numbers = self.times, with_none(self.elapsed_ms), with_none(self.sizes)
        columns = *numbers, self.urls, self.requesters, self.exchanges
        return map(_request, *(column.tolist() for column in columns))


def _request(
    time: float, elapsed_ms: int | None, size: int | None, url: str, requester: Requester, exchange: Exchange
) -> Request:
    return Request(
        time,
        elapsed_ms,
        requester.address,
        exchange.result,
        exchange.status,
        size,
        exchange.method,
        url,
        requester.user,
        exchange.hierarchy,
        exchange.content_type,
        exchange.accept_encoding,
        exchange.served,
        exchange.accept,
        exchange.range,
        exchange.aborted,
        requester.forwarded,
    )
