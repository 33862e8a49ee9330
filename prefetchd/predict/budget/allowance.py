"""Keeps waste inside the budget by making it dearer as the room for it shrinks.

A prefetch is charged in full when it is decided, and refunded when a client turns out to need it. So the
limits hold at every moment, even if nothing that is on its way is ever used.

A near-certain run pays no price, and only has to fit. While the books are too young for any run to fit, it
may spend as if clients had drawn more, by an amount that grows as the client confirms the run.
"""

import math
from collections import deque
from collections.abc import Sized
from dataclasses import dataclass
from typing import NamedTuple

from prefetchd.config.prefetch import PrefetchSettings

MARGIN = 0.98  # of each limit; the rest is for objects that have grown since they were last seen
LEAST_ODDS = 0.02
# A price is a reserve over the room that is left: so many average objects, plus a share of the budget.
_REQUEST_RESERVE, _REQUEST_RESERVE_SHARE = 2.5, 0.002
_BYTE_RESERVE, _BYTE_RESERVE_SHARE = 1.5, 0.003
# A new daemon may spend as if clients had drawn this many objects. It is paid back over ten times as many.
_LOAN, _LOAN_ENDS = 20, 200
_OPENING_DISCOUNT = 0.6  # on the reserves, which would otherwise be as large as the loan
_CREDIT_A_LINE, MOST_CREDIT = 40, 320  # objects that a run may take as drawn
# Savings fade over this many requests, so that a quiet week cannot pay for a burst.
_MEMORY = 50_000
_SIZES_AVERAGED, _RUN_SIZES_AVERAGED = 5000, 64


@dataclass(slots=True)
class Books:
    request_limit: float = 0.0  # the shares that these books were kept under
    byte_limit: float = 0.0
    drawn_requests: float = 0.0  # what clients would have drawn from origins without us
    drawn_bytes: float = 0.0
    extra_requests: float = 0.0
    extra_bytes: float = 0.0
    mean_size: float = 1.0
    sizes_seen: float = 0.0


class Prices(NamedTuple):
    """The odds that a prefetch must beat: so much for the request, and so much more for each byte."""

    request: float
    byte: float

    def of(self, size: float) -> float:
        return self.request + self.byte * size


class Allowance:
    def __init__(self, limits: PrefetchSettings, books: Books, pending: Sized) -> None:
        """`pending` holds the prefetches that await an outcome."""
        self.books = books
        self._pending, self._most_pending = pending, limits.queue_size + limits.concurrency
        self._request_room = self._byte_room = 0.0
        # A run's first lines are small indexes, and say little of its files.
        self._run_sizes: deque[int] = deque(maxlen=_RUN_SIZES_AVERAGED)

    def prices(self) -> Prices:
        books, pending = self.books, len(self._pending)
        requests, size, mean = books.drawn_requests, books.drawn_bytes, books.mean_size
        caution = 1.0
        if requests < _LOAN_ENDS:
            owed = 1 - requests / _LOAN_ENDS
            requests, size = requests + owed * _LOAN, size + owed * _LOAN * mean
            caution -= _OPENING_DISCOUNT * owed
        requests *= books.request_limit
        size *= books.byte_limit
        request_room = self._request_room = MARGIN * requests - books.extra_requests
        byte_room = self._byte_room = MARGIN * size - books.extra_bytes
        if request_room <= 0 or byte_room <= 0 or not (requests and size) or pending >= self._most_pending:
            return Prices(math.inf, 0.0)
        # A place in the daemon's queue is scarce too, and when it fills up only the best should get one.
        crowding = pending / (self._most_pending - pending)
        return Prices(
            LEAST_ODDS
            + crowding
            + (caution * _REQUEST_RESERVE + _REQUEST_RESERVE_SHARE * requests) / request_room,
            (caution * _BYTE_RESERVE + _BYTE_RESERVE_SHARE * size / mean) / byte_room,
        )

    def reserve(self, size: int, odds: float) -> float | None:
        """Charge for a prefetch if it is worth its price. Returns the share of its cost that was charged."""
        if odds <= self.prices().of(size):
            return None
        # While the budget may be smaller than one page with its images, only the likely waste has to fit.
        share = 1 / (1 + odds) if self.books.drawn_requests < _LOAN_ENDS else 1.0
        if share > self._request_room or share * size > self._byte_room:
            return None
        self.charge(share, share * size)
        return share

    def reserve_for_run(self, size: int, confirmed: float) -> float | None:
        """Like `reserve`, after `confirmed` lines of evidence that the client is in a run."""
        books, credit = self.books, min(_CREDIT_A_LINE * confirmed, MOST_CREDIT)
        self._run_sizes.append(size)
        mean_size = max(books.mean_size, sum(self._run_sizes) / len(self._run_sizes))
        requests = MARGIN * books.request_limit * max(books.drawn_requests, credit)
        most_bytes = MARGIN * books.byte_limit * max(books.drawn_bytes, credit * mean_size)
        if books.extra_requests + 1 > requests or books.extra_bytes + size > most_bytes:
            return None
        if len(self._pending) >= self._most_pending:
            return None
        self.charge(1, size)
        return 1.0

    def draw(self, size: int) -> None:
        books = self.books
        books.drawn_requests += 1
        books.drawn_bytes += size
        if books.drawn_requests > _MEMORY:
            self._fade(0.99)

    def charge(self, requests: float, size: float) -> None:
        """Negative amounts are a refund."""
        self.books.extra_requests += requests
        self.books.extra_bytes += size

    def note_size(self, size: int) -> None:
        books = self.books
        books.sizes_seen = min(books.sizes_seen + 1, _SIZES_AVERAGED)
        books.mean_size += (size - books.mean_size) / books.sizes_seen

    def _fade(self, factor: float) -> None:
        books = self.books
        books.drawn_requests *= factor
        books.drawn_bytes *= factor
        books.extra_requests *= factor
        books.extra_bytes *= factor
