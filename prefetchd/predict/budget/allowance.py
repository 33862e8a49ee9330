"""Keeps waste inside the budget by making it dearer as the room for it shrinks.

A prefetch is charged in full when it is decided, and refunded when a client turns out to need it. So the
limits hold at every moment, even if nothing that is on its way is ever used.
"""

import math
from dataclasses import dataclass

MARGIN = 0.98  # of each limit; the rest is for objects that have grown since they were last seen
LEAST_ODDS = 0.02
# A price is a reserve over the room that is left: so many average objects, plus a share of the budget.
_REQUEST_RESERVE, _REQUEST_RESERVE_SHARE = 2.5, 0.002
_BYTE_RESERVE, _BYTE_RESERVE_SHARE = 1.5, 0.003
# A new daemon may spend as if clients had drawn this many objects. It is paid back over ten times as many.
_LOAN, _REPAYMENT = 20, 0.1
# Savings fade over this many requests, so that a quiet week cannot pay for a burst.
_MEMORY = 50_000
_SIZES_AVERAGED = 5000


@dataclass(slots=True)
class Books:
    drawn_requests: float = 0.0  # what clients would have drawn from origins without us
    drawn_bytes: float = 0.0
    extra_requests: float = 0.0
    extra_bytes: float = 0.0
    mean_size: float = 1.0
    sizes_seen: float = 0.0


class Allowance:
    def __init__(self, request_share: float, byte_share: float, books: Books | None = None) -> None:
        self.shares = request_share, byte_share
        self.books = books or Books()
        self.reprice()

    @property
    def threshold(self) -> float:
        """The odds that an object of average size must beat."""
        return self.request_price + self.byte_price * self.books.mean_size

    def reprice(self) -> None:
        books, (request_share, byte_share) = self.books, self.shares
        if books.drawn_requests > _MEMORY:
            self._fade(0.99)
        requests, size, mean = books.drawn_requests, books.drawn_bytes, books.mean_size
        loan = _LOAN - _REPAYMENT * requests
        self._on_loan = loan > 0
        if loan > 0:
            requests, size = requests + loan, size + loan * mean
        requests, size = requests * request_share, size * byte_share
        self._request_room = MARGIN * requests - books.extra_requests
        self._byte_room = MARGIN * size - books.extra_bytes
        if self._request_room > 0 and self._byte_room > 0 and request_share and byte_share:
            reserve = _REQUEST_RESERVE + _REQUEST_RESERVE_SHARE * requests
            self.request_price = LEAST_ODDS + reserve / self._request_room
            self.byte_price = (_BYTE_RESERVE + _BYTE_RESERVE_SHARE * size / mean) / self._byte_room
        else:
            self.request_price, self.byte_price = math.inf, 0.0

    def affords(self, size: int, odds: float) -> bool:
        # While the budget is smaller than one large object, only the likely waste has to fit.
        risk = 1 / (1 + odds) if self._on_loan else 1.0
        return risk <= self._request_room and risk * size <= self._byte_room

    def draw(self, size: int) -> None:
        self.books.drawn_requests += 1
        self.books.drawn_bytes += size

    def charge(self, requests: int, size: int) -> None:
        """Negative amounts are a refund."""
        self.books.extra_requests += requests
        self.books.extra_bytes += size

    def note_size(self, size: int) -> None:
        books = self.books
        if books.sizes_seen < _SIZES_AVERAGED:
            books.sizes_seen += 1
        books.mean_size += (size - books.mean_size) / books.sizes_seen

    def _fade(self, factor: float) -> None:
        books = self.books
        books.drawn_requests *= factor
        books.drawn_bytes *= factor
        books.extra_requests *= factor
        books.extra_bytes *= factor
