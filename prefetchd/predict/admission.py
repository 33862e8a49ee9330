"""The one step that decides whether a candidate is fetched."""

from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, Request
from prefetchd.predict.budget.charges import Budget
from prefetchd.predict.candidate import Candidate
from prefetchd.predict.counters import Skip
from prefetchd.predict.guard import Guard, Refusal
from prefetchd.predict.holds import Holds
from prefetchd.predict.ledger import Ledger


class Admission:
    def __init__(self, settings: Settings, budget: Budget) -> None:
        self.ledger = Ledger()
        self.budget = budget
        self.holds = Holds()
        self._admitted: list[Prefetch] = []
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        self._guard = Guard(settings)
        self.holds.forget_guesses()
        self.budgeted = settings.prefetch.strategy == "budget"
        self.budget.reconfigure(settings.prefetch)

    def offer(self, candidate: Candidate) -> Refusal | Skip | None:
        """Why the candidate is not fetched, or None if it will be."""
        reason = self._guard.refusal(candidate.url, candidate.facts) or self._hold(candidate)
        if reason:
            self.ledger.totals.skips[reason] += not (candidate.fallback and isinstance(reason, Refusal))
            return reason
        prefetch = Prefetch(
            candidate.url,
            candidate.trigger,
            candidate.time,
            candidate.confidence,
            candidate.delay,
            candidate.variant,
            candidate.source,
        )
        if self.budgeted and (reason := self.budget.reserve(prefetch, candidate)):
            self.ledger.totals.skips[reason] += 1
            return reason
        self.ledger.add(prefetch)
        self._admitted.append(prefetch)
        return None

    def take_admitted(self) -> list[Prefetch]:
        admitted, self._admitted = self._admitted, []
        return admitted

    def note(self, request: Request, *, counted: bool) -> None:
        """Takes a client's learnable line."""
        self.ledger.note(request, counted=counted)
        self.holds.note(request)
        if self.budgeted:
            self.budget.note(request, counted=counted)

    def settle(self, outcome: Outcome) -> None:
        self.holds.learn(outcome)
        self.ledger.settle(outcome)
        self.budget.settle(outcome)

    def _hold(self, candidate: Candidate) -> Skip | None:
        url, variant = candidate.url, candidate.variant
        if reason := self.holds.reason(url, variant, candidate.time + candidate.delay):
            return reason
        return Skip.IN_FLIGHT if self.ledger.in_flight(url, variant) else None
