"""Keeps waste inside the budget, by asking more of a prefetch as the room for it shrinks.

A prefetch is charged in full when it is decided, and refunded when a client turns out to need it. So the
limits hold at every moment, even if nothing that is on its way is ever used.

A share of no traffic is nothing, so there is one opening credit: until enough traffic has been counted, the
limits are taken of a small presumed amount. The less sure a prefetch is, the less of that it may use.
"""

import math
from collections.abc import Sized
from dataclasses import dataclass
from typing import NamedTuple

from prefetchd.config.prefetch import PrefetchSettings

MARGIN = 0.98  # of each limit; the rest is for objects that have grown since they were last seen
LEAST_ODDS = 0.02
OPENING_CREDIT = 120  # objects that clients are presumed to have drawn
# A price is a reserve over the room that is left: so many average objects, plus a share of the budget.
_REQUEST_RESERVE, _REQUEST_RESERVE_SHARE = 2.5, 0.002
_BYTE_RESERVE, _BYTE_RESERVE_SHARE = 1.5, 0.003
# Savings fade over this many requests, so that a quiet week cannot pay for a burst.
_MEMORY = 50_000
_SIZES_AVERAGED = 5000


@dataclass(slots=True)
class BudgetTotals:
    request_limit: float = 0.0  # the shares that these totals were counted under
    byte_limit: float = 0.0
    drawn_requests: float = 0.0  # what clients would have drawn from origins without us
    drawn_bytes: float = 0.0
    extra_requests: float = 0.0
    extra_bytes: float = 0.0
    mean_size: float = 1.0
    sizes_seen: float = 0.0


class Credit(NamedTuple):
    """The traffic that clients are presumed to have drawn, if they have drawn less."""

    requests: float
    bytes: float

    @classmethod
    def of(cls, chance: float, object_size: float) -> "Credit":
        objects = OPENING_CREDIT * chance**2
        return cls(objects, objects * object_size)


class Prices(NamedTuple):
    """The odds that a prefetch must beat: so much for the request, and so much more for each byte."""

    request: float
    byte: float

    def of(self, size: float) -> float:
        return self.request + self.byte * size


class Allowance:
    def __init__(self, limits: PrefetchSettings, totals: BudgetTotals, pending: Sized) -> None:
        """`pending` holds the prefetches that await an outcome."""
        self.totals = totals
        self._pending, self._most_pending = pending, limits.queue_size + limits.concurrency

    def room(self, credit: Credit) -> tuple[float, float]:
        """The requests and the bytes that may still be wasted."""
        requests, size = self._limits(credit)
        return MARGIN * requests - self.totals.extra_requests, MARGIN * size - self.totals.extra_bytes

    def spare_share(self, size: int, credit: Credit) -> float:
        (requests, most_bytes), (request_room, byte_room) = self._limits(credit), self.room(credit)
        return (
            min((request_room - 1) / requests, (byte_room - size) / most_bytes)
            if requests and most_bytes
            else 0.0
        )

    def prices(self, credit: Credit) -> Prices:
        (requests, size), (request_room, byte_room) = self._limits(credit), self.room(credit)
        pending = len(self._pending)
        if request_room < 1 or byte_room <= 0 or not (requests and size) or pending >= self._most_pending:
            return Prices(math.inf, 0.0)
        # A place in the daemon's queue is scarce too, and when it fills up only the best should get one.
        crowding = pending / (self._most_pending - pending)
        return Prices(
            LEAST_ODDS + crowding + (_REQUEST_RESERVE + _REQUEST_RESERVE_SHARE * requests) / request_room,
            (
                _BYTE_RESERVE
                + _BYTE_RESERVE_SHARE * size / max(self.totals.mean_size, credit.bytes / OPENING_CREDIT)
            )
            / byte_room,
        )

    def reserve(self, size: int, odds: float, credit: Credit) -> bool:
        """Charge for a prefetch if it fits, and its odds of use beat its price."""
        if odds <= self.prices(credit).of(size) or size > self.room(credit)[1]:
            return False
        self.charge(1, size)
        return True

    def draw(self, size: int) -> None:
        totals = self.totals
        totals.drawn_requests += 1
        totals.drawn_bytes += size
        if totals.drawn_requests > _MEMORY:
            self._fade(0.99)

    def charge(self, requests: float, size: float) -> None:
        """Negative amounts are a refund."""
        self.totals.extra_requests += requests
        self.totals.extra_bytes += size

    def record_size(self, size: int) -> None:
        totals = self.totals
        totals.sizes_seen = min(totals.sizes_seen + 1, _SIZES_AVERAGED)
        totals.mean_size += (size - totals.mean_size) / totals.sizes_seen

    def _limits(self, credit: Credit) -> tuple[float, float]:
        totals = self.totals
        requests, size = max(totals.drawn_requests, credit.requests), max(totals.drawn_bytes, credit.bytes)
        return totals.request_limit * requests, totals.byte_limit * size

    def _fade(self, factor: float) -> None:
        totals = self.totals
        totals.drawn_requests *= factor
        totals.drawn_bytes *= factor
        totals.extra_requests *= factor
        totals.extra_bytes *= factor
