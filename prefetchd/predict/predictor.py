"""Takes requests and outcomes, and returns prefetches. The daemon and the simulator both drive it."""

from collections.abc import Iterator

from prefetchd.config import Settings
from prefetchd.model import WEB_SCHEMES, Outcome, Prefetch, Request, Served
from prefetchd.predict.budget.learned import Learned
from prefetchd.predict.budget.strategy import Budget
from prefetchd.predict.guard import Guard
from prefetchd.predict.holds import Holds
from prefetchd.predict.ledger import Decision, Ledger
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.top import Top
from prefetchd.predict.totals import Totals

REDIRECTS = frozenset({301, 302, 303, 307, 308})

# Looking a member up on its enum costs more than the comparison that it is for.
_CACHE, _REVALIDATED, _ORIGIN = Served.CACHE, Served.REVALIDATED, Served.ORIGIN
_SHARED, _DENIED = Served.SHARED, Served.DENIED


class Predictor:
    def __init__(self, settings: Settings, rules: RuleBook) -> None:
        self._rules = rules
        self._holds = Holds()
        self._ledger = Ledger()
        self._budget: Budget | None = None  # kept while `top` is in use, in case of a change back
        self.reconfigure(settings)

    @property
    def totals(self) -> Totals:
        return self._ledger.totals

    @totals.setter
    def totals(self, totals: Totals) -> None:
        self._ledger.totals = totals

    @property
    def recent(self) -> list[Decision]:
        """The latest decisions, newest first."""
        return list(reversed(self._ledger.recent))

    @property
    def threshold(self) -> float | None:
        """The chance of use that `budget` now asks of an object of average size. None with `top`."""
        return self._active.threshold if self._active else None

    def set_rules(self, rules: RuleBook) -> None:
        self._rules = rules
        self._top = Top(rules, self._guard, self._holds, self._ledger)
        if self._budget:
            self._budget.rules = rules

    def reconfigure(self, settings: Settings) -> None:
        self._guard = Guard(settings)
        self.set_rules(self._rules)
        wanted = settings.prefetch.strategy == "budget"
        if self._budget:
            self._budget.reconfigure(settings, self._guard)
        elif wanted:
            self._budget = Budget(settings, self._guard, self._rules, self._holds, self._ledger)
        self._active = self._budget if wanted else None

    def observe(self, request: Request, act: bool = True) -> list[Prefetch]:
        """Take a line that is not ours. With `act` false it teaches, but starts and counts nothing."""
        _, _, _, _, status, size, method, url, _, _, _, variant, served = request
        if method != "GET" or not url.startswith(WEB_SCHEMES):
            return []
        if served is _DENIED:
            return []
        ledger, budget = self._ledger, self._active
        if status != 200 and status != 304:
            # A redirect is never fetched, but it announces its target.
            return budget.observe(request, served, act) if budget and status in REDIRECTS else []
        if url in ledger.open:
            ledger.visit(request, served)
        if served is _ORIGIN:
            self._holds.missed(url, variant)
        if not act:
            return budget.observe(request, served, False) if budget else []
        totals = ledger.totals
        totals.learnable += 1
        if served is _CACHE:
            totals.hits += 1
        elif served is _REVALIDATED:
            totals.hits += 1
            totals.origin_requests += 1
        elif served is not _SHARED:
            totals.origin_requests += 1
            totals.origin_bytes += size or 0
        return budget.observe(request, served, True) if budget else self._top.observe(url, request)

    def settle(self, outcome: Outcome) -> None:
        self._holds.learn(outcome)
        self._ledger.settle(outcome)
        if self._budget:
            self._budget.settle(outcome)

    def advance(self, now: float) -> None:
        """Settle as wasted what has expired unused, and forget the clients that have left."""
        self._ledger.advance(now)
        if self._budget:
            self._budget.forget_clients(idle_at=now)

    def forget_clients(self) -> None:
        """Call it after lines that name clients differently from the live log, or one would count as two."""
        if self._budget:
            self._budget.forget_clients()

    def snapshot(self) -> bytes:
        """What `budget` has learned; empty with `top`."""
        return b"".join(self.snapshot_pieces())

    def snapshot_pieces(self) -> Iterator[bytes]:
        """The same in pieces that take a millisecond or two each. Other calls may come between them."""
        return self._active.learned.pieces() if self._active else iter(())

    def restore(self, data: bytes) -> None:
        """Raises ValueError, and changes nothing, if `data` is no whole snapshot."""
        if self._budget:
            self._budget.adopt(Learned.unpack(data))
