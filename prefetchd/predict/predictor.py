"""Takes requests and outcomes, and returns prefetches. The daemon and the simulator both drive it."""

from prefetchd.config import Settings
from prefetchd.model import WEB_SCHEMES, Outcome, Prefetch, Request, Served, served_from
from prefetchd.predict.guard import Guard
from prefetchd.predict.holds import Holds
from prefetchd.predict.ledger import Decision, Ledger
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.top import Top
from prefetchd.predict.totals import Skip, Totals

# Looking a member up on its enum costs more than the comparison that it is for.
_CACHE, _REVALIDATED, _ORIGIN = Served.CACHE, Served.REVALIDATED, Served.ORIGIN
_SHARED, _DENIED = Served.SHARED, Served.DENIED


class Predictor:
    def __init__(self, settings: Settings, rules: RuleBook) -> None:
        self._rules = rules
        self._holds = Holds()
        self._ledger = Ledger()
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
        return None

    def set_rules(self, rules: RuleBook) -> None:
        self._rules = rules
        self._top = Top(rules, self._guard)

    def reconfigure(self, settings: Settings) -> None:
        self._guard = Guard(settings)
        self.set_rules(self._rules)

    def observe(self, request: Request, act: bool = True) -> list[Prefetch]:
        """Take a line that is not ours. With `act` false it teaches, but starts and counts nothing."""
        time, _, _, result, status, size, method, url, _, hierarchy, _, variant = request
        if method != "GET" or (status != 200 and status != 304) or not url.startswith(WEB_SCHEMES):
            return []
        served = served_from(result, hierarchy)
        if served is _DENIED:
            return []
        ledger = self._ledger
        if url in ledger.open:
            ledger.visit(request, served)
        if served is _ORIGIN:
            self._holds.missed(url, variant)
        if not act:
            return []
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
        choices = self._top.choices(url)
        if choices is None:
            return []
        totals.matched += 1
        rules, refusal = choices
        if refusal:
            totals.skips[refusal] += 1
        for rule in rules:
            skip = self._hold(rule.descendant, variant, time)
            if skip is None:
                prefetch = Prefetch(rule.descendant, url, time, rule.confidence, 0.0, variant)
                ledger.add(prefetch)
                return [prefetch]
            totals.skips[skip] += 1
            if skip is not Skip.LEFT_ALONE:
                break
        return []

    def settle(self, outcome: Outcome) -> None:
        self._holds.learn(outcome)
        self._ledger.settle(outcome)

    def advance(self, now: float) -> None:
        """Settle as wasted what has expired unused."""
        self._ledger.advance(now)

    def snapshot(self) -> bytes:
        return b""

    def restore(self, data: bytes) -> None:
        if data:
            raise ValueError("not a predictor snapshot")

    def _hold(self, url: str, variant: str | None, now: float) -> Skip | None:
        if reason := self._holds.reason(url, variant, now):
            return reason
        return Skip.IN_FLIGHT if self._ledger.in_flight(url, variant) else None
