"""When the copies of popular objects expire."""

import heapq
import math

from prefetchd.predict.budget.catalogue import MOST_URLS, NEVER, Known
from prefetchd.predict.budget.pace import Pace

MOST_AT_ONCE = 8


class Renewals:
    def __init__(self, pace: Pace) -> None:
        self.next_due = math.inf
        self._pace = pace
        self._queue: list[tuple[float, int, Known]] = []

    def plan(self, known: Known) -> None:
        due = self._expiry(known)
        if NEVER < due < known.renewal:
            if len(self._queue) >= 2 * MOST_URLS:
                self._queue = sorted(
                    plan for plan in self._queue if plan[2].url and plan[0] == plan[2].renewal
                )
            known.renewal = due
            heapq.heappush(self._queue, (due, known.number, known))
            self.next_due = self._queue[0][0]

    def expired(self, now: float) -> list[Known]:
        found = []
        for _ in range(MOST_AT_ONCE):
            if not self._queue or self._queue[0][0] > now:
                break
            due, _, known = heapq.heappop(self._queue)
            if due == known.renewal:
                known.renewal = math.inf
                if self._expiry(known) > now:
                    self.plan(known)
                else:
                    found.append(known)
        self.next_due = self._queue[0][0] if self._queue else math.inf
        return found

    def _expiry(self, known: Known) -> float:
        if known.expires > known.fetched:
            return known.expires
        # Nothing has told us yet. Asking early costs a local hit, and the reply tells.
        return known.fetched + self._pace.lifetime / 4
