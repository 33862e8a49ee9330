"""Follows each URL's copy in the cache, and the copy that would be there had we done nothing.

The difference between the two is the traffic that we add. A used prefetch is not always free: its copy
also expires earlier than the client's own would have.
"""

import math

from prefetchd.model import Outcome, Request, Result, Served
from prefetchd.predict.budget.allowance import Allowance
from prefetchd.predict.budget.catalogue import NEVER, Known
from prefetchd.predict.budget.pace import LONGEST_LIFETIME, Pace
from prefetchd.predict.ledger import FRUITLESS

# Squid may evict a copy early, and asking again costs no more than a local hit.
LONGEST_TRUST = 3600.0
# A copy that expires within this many seconds, and this share of its life, may be replaced as it does.
LOOK_AHEAD, _LOOK_AHEAD_SHARE = 10.0, 0.05
_QUIET_IF_UNTOLD = 1.0
_ROUNDING = 1.5  # HTTP dates and ages are whole seconds

_CACHE, _REVALIDATED, _SHARED, _OTHER = Served.CACHE, Served.REVALIDATED, Served.SHARED, Served.OTHER


class Copies:
    def __init__(self, allowance: Allowance, pace: Pace, *, dry_run: bool) -> None:
        self._allowance, self._pace, self._dry_run = allowance, pace, dry_run

    def note(self, known: Known, request: Request, served: Served, start: float, counted: bool) -> None:
        """Learn from a client's line. Unless it is `counted`, the books stay as they are."""
        end, size = request.time, request.size or 0
        if size and request.status == 200:
            if served is not _CACHE or not known.size:
                self._allowance.note_size(size)
            known.size = size
        if known.variant != request.accept_encoding:
            known.switch_to(request.accept_encoding)
        known.last_asked = start
        if self._dry_run and known.advance is not None:
            self._allowance.charge(-1, -known.advance)
            known.advance = None
        if served is _CACHE or served is _SHARED or (served is _OTHER and start < known.expires):
            if served is _CACHE:
                known.from_cache = True
            if known.advance is not None and counted:
                self._refund_if_needed(known, start)
            if self._pace.lifetime < start - known.fetched < math.inf:
                self._pace.lean_towards(start - known.fetched)
        else:
            self._missed(known, start, end, 0 if served is _REVALIDATED else size, counted)
        self._rest(known, end)

    def settle(self, known: Known, outcome: Outcome, expected: int, share: float) -> None:
        """`share` of a request of the `expected` size was charged for it beforehand."""
        result, ended = outcome.result, outcome.ended
        known.pending = False
        self._allowance.charge(-share, -share * expected)
        if result is Result.FETCHED:
            known.size, known.fetch_time = outcome.size, ended - outcome.sent
            self._arrived(known, outcome, outcome.size)
        elif result is Result.ALREADY_CACHED and self._was_revalidated(known, outcome):
            self._arrived(known, outcome, 0)
        elif result is Result.ALREADY_CACHED:
            self._found(known, outcome)
        elif result is Result.DRY_RUN:
            self._allowance.charge(1, expected)
            known.advance, known.expires = expected, ended + (known.lifetime or self._pace.lifetime)
        elif result in FRUITLESS:
            self._allowance.charge(1, outcome.size)
        self._rest(known, ended)

    def _missed(self, known: Known, start: float, end: float, size: int, counted: bool) -> None:
        age = start - known.fetched
        if known.from_cache and 0 < age < self._pace.lifetime:
            self._pace.lean_towards(age)
        if age > 0 and start < known.expires - _ROUNDING:
            # Evicted, reloaded, or not as lasting as we thought. It would have missed without us too.
            known.lifetime = 0.0
        if not counted:
            known.plain_fetched, known.advance = end, None
        elif self._plain_hit(known, start):
            self._allowance.charge(1, size)
            known.advance = size
        else:
            self._allowance.draw(size)
            known.plain_fetched, known.advance = end, None
        known.fetched, known.expires, known.fetch_time = end, end + known.lifetime, end - start

    def _arrived(self, known: Known, outcome: Outcome, size: int) -> None:
        self._allowance.charge(1, size)
        if known.fetched < outcome.sent < known.expires - _ROUNDING:
            known.plain_fetched = NEVER  # the copy was evicted, with or without us
        known.lifetime = min(outcome.fresh_for or 0.0, LONGEST_LIFETIME)
        if known.lifetime:
            self._pace.lean_towards(known.lifetime)
        known.fetched, known.expires, known.advance = outcome.ended, outcome.ended + known.lifetime, size
        # The line of a client that joined the download can come before its outcome.
        if known.last_asked >= outcome.sent > known.plain_fetched:
            self._refund_if_needed(known, known.last_asked)

    def _found(self, known: Known, outcome: Outcome) -> None:
        if outcome.fresh_for is not None:
            known.expires = outcome.ended + min(outcome.fresh_for, LONGEST_LIFETIME)
            if not known.lifetime and known.fetched > NEVER:
                known.lifetime = min(max(known.expires - known.fetched, 0.0), LONGEST_LIFETIME)

    def _was_revalidated(self, known: Known, outcome: Outcome) -> bool:
        """Squid calls that a hit, though the origin was asked. A new lease on an old copy gives it away."""
        renewed = outcome.fresh_for is not None and outcome.fresh_for > known.lifetime - _ROUNDING
        expired = known.fetched + known.lifetime < outcome.sent + _ROUNDING
        return renewed and expired and _ROUNDING < known.lifetime < LONGEST_LIFETIME

    def _refund_if_needed(self, known: Known, start: float) -> None:
        if known.advance is not None and not self._plain_hit(known, start):
            size = min(known.advance, known.size)
            self._allowance.charge(-1, -size)
            self._allowance.draw(size)
            known.plain_fetched, known.advance = start + known.fetch_time, None

    def _plain_hit(self, known: Known, start: float) -> bool:
        return known.lifetime > 0 and known.plain_fetched <= start < known.plain_fetched + known.lifetime

    def _rest(self, known: Known, now: float) -> None:
        if known.pending:
            known.quiet_until = math.inf
        elif known.expires > now:
            ahead = known.lifetime * _LOOK_AHEAD_SHARE
            ending, trusted = (
                known.expires - (ahead if ahead < LOOK_AHEAD else LOOK_AHEAD),
                now + LONGEST_TRUST,
            )
            known.quiet_until = ending if ending < trusted else trusted
        else:
            known.quiet_until = now + _QUIET_IF_UNTOLD
