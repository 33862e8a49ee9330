"""The one step that decides whether a candidate is fetched."""

from collections.abc import Callable

from prefetchd.config import Settings
from prefetchd.model import UNLESS_SENT, Outcome, Prefetch, Request, Served, Transfer, Withdrawal
from prefetchd.predict.budget.charges import Budget
from prefetchd.predict.candidate import Candidate
from prefetchd.predict.causes import Causes
from prefetchd.predict.counters import Skip
from prefetchd.predict.guard import Guard, Refusal
from prefetchd.predict.holds import Holds
from prefetchd.predict.kept_sizes import KeptSizes
from prefetchd.predict.ledger import Ledger
from prefetchd.predict.live.counts import LiveCounts
from prefetchd.predict.ranges import PartialReads


class Admission:
    def __init__(
        self,
        settings: Settings,
        live: LiveCounts,
        budget: Budget,
        ledger: Ledger,
        is_public: Callable[[str], bool],
    ) -> None:
        self.budget, self.ledger, self._is_public = budget, ledger, is_public
        self.holds, self._sizes = Holds(live), KeptSizes()
        self._partial_reads = PartialReads()
        self.causes: Causes | None = None  # only the daemon explains misses
        self._admitted: list[Prefetch] = []
        self._withdrawn: list[Withdrawal] = []
        self._left_to_client: set[str] = set()  # until the event in hand has been dealt with
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        self.guard = Guard(settings)
        self.holds.forget_guesses()
        self.budgeted = settings.prefetch.strategy == "budget"
        self.budget.reconfigure(settings.prefetch)

    def offer(self, candidate: Candidate) -> Refusal | Skip | None:
        """Why the candidate is not fetched, or None if it will be."""
        facts = candidate.facts
        if (seen := self.holds.live.urls.by_url.get(candidate.url)) and seen.size:
            facts = candidate.facts = facts._replace(size=seen.size)
        if self._partial_reads.holds(candidate.url, facts.frequency, candidate.time):
            facts = facts._replace(in_parts=True)
        public = self._is_public(candidate.url)
        refusal = self.guard.refusal(
            candidate.url, facts, vouched=candidate.vouched, private=candidate.private, public=public
        )
        if reason := refusal or self._hold(candidate):
            self.decline(candidate.url, reason, candidate.time, counted=not (candidate.fallback and refusal))
            return reason
        prefetch = Prefetch(
            candidate.url,
            candidate.trigger,
            candidate.time,
            candidate.confidence,
            candidate.delay,
            candidate.variant,
            candidate.source,
            candidate.private,
            public,
            facts.size or 0,
            candidate.for_player,
            candidate.place,
        )
        if self.budgeted and (reason := self.budget.reserve(prefetch, candidate)):
            self.decline(candidate.url, reason, candidate.time)
            return reason
        self.ledger.add(prefetch)
        self._sizes.record_admitted(prefetch)
        self._admitted.append(prefetch)
        if self.causes:
            self.causes.record_admitted(prefetch.url, prefetch.variant, prefetch.time)
        return None

    def decline(self, url: str, reason: Refusal | Skip, now: float, *, counted: bool = True) -> None:
        self.ledger.totals.skips[reason] += counted
        if self.causes:
            self.causes.record_declined(url, reason, now)

    def give_way(self, url: str, time: float) -> None:
        """Two requests that reach Squid before a reply has begun both go to the origin."""
        self._left_to_client.add(url)
        for prefetch in self.ledger.in_flight(url):
            # Hanging up saves only bytes, and costs a hit if the client comes later than we think.
            self._withdrawn.append(Withdrawal(prefetch, UNLESS_SENT if self.budget.is_small(url) else time))

    def take_withdrawn(self) -> list[Withdrawal]:
        withdrawn, self._withdrawn = self._withdrawn, []
        return withdrawn

    def take_admitted(self) -> list[Prefetch]:
        """Call it at the end of each event."""
        self._left_to_client.clear()
        admitted, self._admitted = self._admitted, []
        return admitted

    def record_request(self, request: Request, *, counted: bool) -> None:
        """Takes a client's learnable line."""
        for prefetch in self.ledger.in_flight(request.url):
            if prefetch.variant == request.variant and not prefetch.delay:
                # After a hit ours is a hit too, and there is no call to hang up on it.
                time = request.time if request.served is Served.ORIGIN else UNLESS_SENT
                self._withdrawn.append(Withdrawal(prefetch, time))
        self.ledger.record_request(request, counted=counted)
        self.holds.record_request(request)
        self._partial_reads.record_whole(request)
        if counted and request.served is Served.CACHE:
            self._sizes.record_kept(request.object_size or 0)
        if self.budgeted:
            self.budget.record_request(request, counted=counted)

    def record_part(self, request: Request) -> None:
        """A request for a part that joins our download is answered with the whole, which corrupts it."""
        self._partial_reads.record_part(request)
        self._withdrawn += (Withdrawal(each, request.time) for each in self.ledger.in_flight(request.url))

    def record_reply(self, transfer: Transfer) -> None:
        """Its headers have come, and Squid is keeping it."""
        self._sizes.record_kept(transfer.length, transfer.prefetch)
        if (
            transfer.from_origin
            and transfer.length
            and not self.budget.resize(transfer.prefetch, transfer.length)
        ):
            self._withdrawn.append(Withdrawal(transfer.prefetch, transfer.sent, even_if_begun=True))
            self.decline(transfer.prefetch.url, Skip.OVER_BUDGET, transfer.sent, counted=False)

    def settle(self, outcome: Outcome) -> None:
        self._sizes.record_outcome(outcome)
        self.ledger.settle(outcome)
        self.budget.settle(outcome)
        self.holds.learn(outcome)
        if stats := self.holds.live.urls.by_url.get(outcome.prefetch.url):
            stats.keep_quiet(outcome.ended)
        if self.causes:
            self.causes.record_outcome(outcome)

    def _hold(self, candidate: Candidate) -> Skip | None:
        url, variant = candidate.url, candidate.variant
        if reason := self.holds.reason(url, variant, candidate.time + candidate.delay):
            return reason
        if any(prefetch.variant == variant for prefetch in self.ledger.in_flight(url)):
            return Skip.IN_FLIGHT
        if url in self._left_to_client:
            return Skip.CLIENT_FIRST
        return self._sizes.reason(url, candidate.facts.size or 0, candidate.time)
