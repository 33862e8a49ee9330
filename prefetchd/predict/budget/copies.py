"""Follows each URL's copy in the cache, and the copy that would be there had we done nothing.

The difference between the two is the traffic that we add. A used prefetch is not always free: its copy
also expires earlier than the client's own would have.
"""

import math

from prefetchd.model import Outcome, Result
from prefetchd.predict.budget.allowance import Allowance
from prefetchd.predict.budget.catalogue import NEVER, Known
from prefetchd.predict.budget.pace import LONGEST_LIFETIME, Pace
from prefetchd.predict.ledger import FRUITLESS

# Squid may evict a copy early, and asking again costs no more than a local hit.
LONGEST_TRUST = 3600.0
_QUIET_IF_UNTOLD = 5.0
_ROUNDING = 1.5  # HTTP dates and ages are whole seconds


class Copies:
    def __init__(self, allowance: Allowance, pace: Pace) -> None:
        self.allowance, self._pace = allowance, pace

    def client_hit(self, known: Known, start: float, end: float, *, counted: bool) -> None:
        if known.advance is not None and counted:
            self._refund_if_needed(known, start)
        if known.fetched > NEVER and start - known.fetched > self._pace.lifetime:
            self._pace.lean_towards(start - known.fetched)
        self._rest(known, end)

    def client_missed(self, known: Known, start: float, end: float, size: int, *, counted: bool) -> None:
        """`size` is what came from the origin."""
        age = start - known.fetched
        if known.from_cache and 0 < age < self._pace.lifetime:
            self._pace.lean_towards(age)
        if age > 0 and start < known.expires - _ROUNDING:
            # Evicted, reloaded, or not as lasting as we thought. It would have missed without us too.
            known.lifetime = 0.0
        if self._plain_hit(known, start):
            known.advance = size if counted else None
            self.allowance.charge(counted, counted * size)
        else:
            known.plain_fetched, known.advance = end, None
            if counted:
                self.allowance.draw(size)
        known.fetched, known.expires = end, end + known.lifetime
        self._rest(known, end)

    def client_spared(self, known: Known) -> None:
        """In a dry run: a client asked for what we would have fetched."""
        if known.advance is not None:
            self.allowance.charge(-1, -known.advance)
            known.advance = None

    def settle(self, known: Known, outcome: Outcome, reserved: int) -> None:
        result, ended = outcome.result, outcome.ended
        known.pending = False
        self.allowance.charge(-1, -reserved)
        if result is Result.FETCHED:
            known.size, known.fetch_time = outcome.size, ended - outcome.sent
            self._arrived(known, outcome, outcome.size)
        elif result is Result.ALREADY_CACHED and self._was_revalidated(known, outcome):
            self._arrived(known, outcome, 0)
        elif result is Result.ALREADY_CACHED:
            self._found(known, outcome)
        elif result is Result.DRY_RUN:
            self.allowance.charge(1, reserved)
            known.advance, known.expires = reserved, ended + (known.lifetime or self._pace.lifetime)
        elif result in FRUITLESS:
            self.allowance.charge(1, outcome.size)
        self._rest(known, ended)

    def _arrived(self, known: Known, outcome: Outcome, size: int) -> None:
        self.allowance.charge(1, size)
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
            self.allowance.charge(-1, -size)
            self.allowance.draw(size)
            known.plain_fetched, known.advance = start + known.fetch_time, None

    def _plain_hit(self, known: Known, start: float) -> bool:
        return known.lifetime > 0 and known.plain_fetched <= start < known.plain_fetched + known.lifetime

    def _rest(self, known: Known, now: float) -> None:
        if known.pending:
            known.quiet_until = math.inf
        elif known.expires > now:
            trusted = now + LONGEST_TRUST
            known.quiet_until = known.expires if known.expires < trusted else trusted
        else:
            known.quiet_until = now + _QUIET_IF_UNTOLD
