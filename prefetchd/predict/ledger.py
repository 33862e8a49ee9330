"""Follows each prefetch to its fate, from its outcome and from the lines that clients cause."""

import heapq
import math
from collections import deque
from dataclasses import dataclass
from enum import StrEnum
from itertools import count
from typing import NamedTuple

from prefetchd.model import (
    BODY_FROM_CACHE,
    ORIGIN_SPARED,
    Outcome,
    Prefetch,
    Request,
    Result,
    Served,
    Variant,
)
from prefetchd.predict.counters import Counters
from prefetchd.predict.restarts import Restarts
from prefetchd.predict.speeds import Speeds
from prefetchd.predict.variants import guessed_headers
from prefetchd.predict.waits import Waits

MOST_OPEN = 50_000
RECENT = 2000
WAIT_IF_UNTOLD = 3600.0
LONGEST_WAIT = 24 * 3600.0
# A request that began while the copy was fresh is logged only when it ends.
_LOG_LAG = 2.0
# We note a prefetch's end a moment after Squid has the object.
_CLOCK_SLACK = 0.005
_MOST_EARLY_LINES = 4
# Of the wait that a hit removes. Clients work during part of a wait, and we would rather claim too little.
CREDITED = 0.9

# These reached the origin and left nothing that a client could use.
FRUITLESS = frozenset(
    {
        Result.UNCACHEABLE,
        Result.TOO_BIG,
        Result.NOT_KEPT,
        Result.EVICTED,
        Result.SETS_COOKIE,
        Result.THROTTLED,
        Result.FAILED,
        Result.CUT_OFF,
    }
)


class Fate(StrEnum):
    PENDING = "pending"  # no outcome yet
    WAITING = "waiting"  # in the cache, and not asked for yet
    USED = "used"
    LATE = "late"
    WASTED = "wasted"
    LOST = "lost"  # when Squid restarted
    ALREADY_CACHED = "already_cached"
    NOT_SENT = "not_sent"  # dropped, refused by Squid, or a dry run
    WOULD_BE_USED = "would_be_used"


class _Visit(NamedTuple):
    start: float
    elapsed: float | None
    served: Served
    variant: Variant
    client: str
    opened_together: int  # new connections of its client, this one's included


@dataclass(slots=True, eq=False)
class Decision:
    prefetch: Prefetch
    fate: Fate = Fate.PENDING
    outcome: Outcome | None = None
    seconds_saved: float = 0.0
    had_company: bool = False  # other prefetches were on their way too
    early_visits: tuple[_Visit, ...] = ()  # lines that came before the outcome


class Ledger:
    def __init__(self, speeds: Speeds, waits: Waits, restarts: Restarts) -> None:
        self._speeds, self._waits, self._restarts = speeds, waits, restarts
        self.totals = Counters()
        self.recent: deque[Decision] = deque(maxlen=RECENT)
        self.open: dict[str, list[Decision]] = {}
        self._deadlines: list[tuple[float, int, Decision]] = []
        self._order, self._pending = count(), 0

    def in_flight(self, url: str) -> list[Prefetch]:
        """Those that await an outcome."""
        return [decision.prefetch for decision in self.open.get(url, ()) if decision.outcome is None]

    def add(self, prefetch: Prefetch) -> None:
        decision, self._pending = Decision(prefetch, had_company=self._pending > 0), self._pending + 1
        self.open.setdefault(prefetch.url, []).append(decision)
        self.recent.append(decision)
        self.totals.add(prefetch.source, "prefetches")

    def record_request(self, request: Request, *, counted: bool) -> None:
        """Takes a client's learnable line."""
        if request.url in self.open:
            self._visit(request)
        if counted:
            totals, served = self.totals, request.served
            totals.learnable += 1
            totals.hits += served in BODY_FROM_CACHE
            if served not in ORIGIN_SPARED:
                totals.origin_requests += 1
                totals.origin_bytes += 0 if served is Served.REVALIDATED else request.size or 0

    def record_delay(self, request: Request, seconds: float) -> None:
        """Our transfers made this miss take longer."""
        self.totals.seconds_lost += seconds * self._waits.share(request.url, request.variant, request.client)

    def _visit(self, request: Request) -> None:
        elapsed = None if request.elapsed_ms is None else request.elapsed_ms / 1000
        together = self._waits.opened_together(request.client)
        visit = _Visit(request.start, elapsed, request.served, request.variant, request.client, together)
        for decision in tuple(self.open[request.url]):
            if decision.outcome is None:
                if len(decision.early_visits) < _MOST_EARLY_LINES:
                    decision.early_visits += (visit,)
            # One hit is the credit of one prefetch.
            elif self._judge(decision, decision.outcome, visit) and visit.served is not Served.ORIGIN:
                break

    def settle(self, outcome: Outcome) -> None:
        prefetch, result = outcome.prefetch, outcome.result
        siblings = self.open.get(prefetch.url, ())
        decision = next((d for d in siblings if d.outcome is None and d.prefetch == prefetch), None)
        if decision is None:
            return
        decision.outcome, self._pending = outcome, self._pending - 1
        decision.had_company |= self._pending > 0
        self.totals.outcomes[result] += 1
        self.totals.bytes_spent += _bytes_drawn(outcome)
        if result in (Result.FETCHED, Result.REVALIDATED, Result.DRY_RUN):
            self._await_client(decision, outcome)
        elif result in FRUITLESS:
            self._give_up(decision)
        elif result is Result.GAVE_WAY:
            self.totals.add(prefetch.source, "late")
            self._close(decision, Fate.LATE)
        else:
            self._close(decision, Fate.ALREADY_CACHED if result is Result.ALREADY_CACHED else Fate.NOT_SENT)

    def advance(self, now: float) -> None:
        deadlines = self._deadlines
        while deadlines and (deadlines[0][0] <= now or len(deadlines) > MOST_OPEN):
            decision = heapq.heappop(deadlines)[2]
            if decision in self.open.get(decision.prefetch.url, ()):
                self._give_up(decision)

    def _await_client(self, decision: Decision, outcome: Outcome) -> None:
        for older in tuple(self.open[outcome.prefetch.url]):
            same_variant = older.prefetch.variant == outcome.prefetch.variant
            if older is not decision and older.outcome and same_variant:
                self._found_missing(older)
        decision.fate = Fate.WAITING if outcome.result.in_cache else Fate.NOT_SENT
        visits, decision.early_visits = decision.early_visits, ()
        if not any(self._judge(decision, outcome, visit) for visit in visits):
            wait = WAIT_IF_UNTOLD if outcome.fresh_for is None else min(outcome.fresh_for, LONGEST_WAIT)
            heapq.heappush(self._deadlines, (outcome.ended + wait + _LOG_LAG, next(self._order), decision))
            self.advance(outcome.ended)

    def _judge(self, decision: Decision, outcome: Outcome, visit: _Visit) -> bool:
        """Close the decision if this visit tells its fate."""
        if outcome.result is Result.DRY_RUN:
            missed = visit.served in (Served.ORIGIN, Served.OTHER) and visit.start >= outcome.sent
            self.totals.would_be_used += missed
            self._close(decision, Fate.WOULD_BE_USED if missed else Fate.NOT_SENT)
            return True
        in_time = visit.start >= outcome.ended - _CLOCK_SLACK
        if _is_other_variant(visit, outcome):
            return False
        # A client that revalidates is spared the body, unless it has a copy under other headers.
        spares_body = _bytes_drawn(outcome) and not guessed_headers(outcome)
        if visit.served is Served.ORIGIN or (visit.served is Served.REVALIDATED and not spares_body):
            if in_time:
                self._found_missing(decision)
            else:
                # Without collapsed forwarding, a client that comes before the headers fetches its own copy.
                self.totals.add(decision.prefetch.source, "late")
                self.totals.add(decision.prefetch.source, "bytes_wasted", _bytes_drawn(outcome))
                self._close(decision, Fate.LATE)
            return True
        # A log with no durations has whole seconds, too coarse to say who came first.
        if visit.elapsed is None:
            in_time = visit.start + 1 > outcome.sent
        if not in_time and visit.start + (visit.elapsed or 0) < outcome.sent:
            return False
        saved = self._seconds_saved(decision, outcome, visit)
        decision.seconds_saved = CREDITED * max(0.0, saved)
        self.totals.seconds_gained += decision.seconds_saved
        self.totals.seconds_lost += max(0.0, -saved)
        self.totals.bytes_used += _bytes_drawn(outcome)
        # Squid's word counts: a hit can start before we have read the last byte.
        if visit.served is Served.CACHE or (in_time and visit.served is not Served.SHARED):
            self.totals.add(decision.prefetch.source, "used")
            self._close(decision, Fate.USED)
        else:
            self.totals.add(decision.prefetch.source, "late")
            self._close(decision, Fate.LATE)
        return True

    def _seconds_saved(self, decision: Decision, outcome: Outcome, visit: _Visit) -> float:
        """Of the client's own time, leaving out what our other transfers added to this one."""
        prefetch, speed = outcome.prefetch, self._speeds.of(outcome.prefetch.url)
        if prefetch.for_player and self._waits.has_rested_since(visit.client, prefetch.time):
            return 0.0  # a player that pauses has a full buffer, so its viewer would not have waited
        began = outcome.began or outcome.ended
        for_headers = min(began - outcome.sent, speed.usual_wait if decision.had_company else math.inf)
        for_body = self._speeds.body_time_alone(prefetch.url, _bytes_drawn(outcome), visit.start)
        alone = for_headers + min(for_body, outcome.ended - began)
        saved = alone - (visit.elapsed or 0)
        # A client that joined our download may have waited longer than for its own.
        share = min(self._waits.share(prefetch.url, visit.variant, visit.client), 1 / visit.opened_together)
        return share * (saved if visit.served is Served.SHARED else max(0.0, saved))

    def _was_lost(self, outcome: Outcome) -> bool:
        expires = outcome.ended + (outcome.fresh_for or WAIT_IF_UNTOLD)
        return outcome.result.in_cache and self._restarts.may_have_lost(outcome.ended, expires)

    def _found_missing(self, decision: Decision) -> None:
        if decision.outcome and self._was_lost(decision.outcome):
            self._close(decision, Fate.LOST)
        else:
            self._give_up(decision)

    def _give_up(self, decision: Decision) -> None:
        if decision.outcome is None or decision.outcome.result is Result.DRY_RUN:
            self._close(decision, Fate.NOT_SENT)
        else:
            self.totals.add(decision.prefetch.source, "wasted")
            self.totals.add(decision.prefetch.source, "bytes_wasted", _bytes_drawn(decision.outcome))
            self._close(decision, Fate.WASTED)

    def _close(self, decision: Decision, fate: Fate) -> None:
        decision.fate = fate
        siblings = self.open[decision.prefetch.url]
        siblings.remove(decision)
        if not siblings:
            del self.open[decision.prefetch.url]


def _bytes_drawn(outcome: Outcome) -> int:
    return outcome.size if outcome.result is Result.FETCHED or outcome.result in FRUITLESS else 0


def _is_other_variant(visit: _Visit, outcome: Outcome) -> bool:
    """Whether the client wanted another copy than ours, as far as the log and the reply tell."""
    ours, theirs = outcome.prefetch.variant, visit.variant
    if visit.served is Served.ORIGIN:
        return ours != theirs
    headers = {
        "accept": (ours.accept, theirs.accept),
        "accept-encoding": (ours.accept_encoding, theirs.accept_encoding),
    }
    return any(
        name in outcome.vary and None not in pair and len(set(pair)) > 1 for name, pair in headers.items()
    )
