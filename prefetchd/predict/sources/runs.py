"""Runs ahead of a client that is doing what others have done before, such as one installation or one film.

It needs only the mined rules, so a new daemon and the other nodes of a fleet gain at once. The depth grows
with each line that confirms the run. What the client will ask for before we could have it is left to it.
"""

from collections import OrderedDict
from functools import lru_cache, partial

from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import is_asset
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import Outcome, Request, Result, Rule, UrlFacts
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.counters import Skip
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.sources.base import Context, Source
from prefetchd.predict.sources.run_plan import LEAST_CONFIDENCE, Expected, RunPlan
from prefetchd.predict.versions.locator import Unlocated
from prefetchd.predict.video.trial import TRIAL

MOST_RUNS = 1000
MOST_ITEMS_CACHED = 2048
FIRST_DEPTH, DEPTH_A_LINE, MOST_DEPTH = 16, 8, 128  # objects
HORIZON = 60.0  # seconds ahead, and the silence that ends a run
_BROWSER_WIDTH = 6  # of a page's assets, a browser asks for so many at once
_LONG_RUN = 8  # objects ahead, not counting assets: those say nothing of the next page
_STRAY_LINES = 16  # unexpected ones in a row that end a run
_HISTORY_IS_WORTH = 4  # lines of confirmation
_MOST_OVER_BUDGET = 3  # a smaller object may still fit
_FETCH_TIME_IF_UNTOLD = 0.1


class RunSource(Source):
    name = "runs"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._plans: OrderedDict[str, RunPlan] = OrderedDict()  # by client, the longest silent first
        self._pending: dict[str, tuple[RunPlan, Expected]] = {}  # by URL
        self._awaiting_index: dict[RunPlan, list[Expected]] = {}  # steps to offer, of which some must wait
        self.rules_changed()

    def rules_changed(self) -> None:
        self._sure_rules = lru_cache(maxsize=MOST_ITEMS_CACHED)(
            partial(_sure_rules, self.context.rules.items)
        )

    def propose(self, request: Request, offer: Offer) -> bool:
        if not request.learnable:
            return False
        item = item_of(request.url)
        rules = self._sure_rules(item)
        plan = self._plans.get(request.client)
        if plan and (plan.is_repeated_by(request, item) or plan.stray_lines >= _STRAY_LINES):
            self._end(request.client, request.time)
            plan = None
        if not (plan or rules):
            return False
        plan = self._plans[request.client] = plan or RunPlan(request)
        self._plans.move_to_end(request.client)
        if len(self._plans) > MOST_RUNS:
            self._end(next(iter(self._plans)), request.time)
        plan.follow(request, item, rules)
        return not plan.stray_lines and self._run_ahead(plan, request.time, offer)

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        self._resume(outcome.ended, offer)
        if not (pending := self._pending.pop(outcome.prefetch.url, None)):
            return
        plan, step = pending
        if outcome.result is Result.DROPPED:
            step.offered = False
        elif outcome.result is Result.ALREADY_CACHED and self._plans.get(plan.request.client) is plan:
            self._run_ahead(plan, outcome.ended, offer)  # it cost nothing, so more may fit the budget

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        self._resume(event.time, offer)

    def advance(self, now: float) -> None:
        while self._plans and next(iter(self._plans.values())).request.time < now - HORIZON:
            self._end(next(iter(self._plans)), now)

    def _run_ahead(self, plan: RunPlan, now: float, offer: Offer) -> bool:
        depth = min(FIRST_DEPTH + DEPTH_A_LINE * plan.confirmed, MOST_DEPTH)
        passed, ahead = plan.lay_out(self._sure_rules, depth, HORIZON)
        if plan.confirmed and sum(not is_asset(step.item) for step in ahead[:FIRST_DEPTH]) >= _LONG_RUN:
            self.context.explained = plan.request
        imminent = self._imminent(plan, ahead)
        self._give_way(plan, passed[max(0, len(passed) - plan.width + 1) :] + imminent, now)
        unwatched = self._unwatched(plan, passed + ahead)
        wanted = [step for step in ahead if not (step.offered or step in imminent or step.item in unwatched)]
        self._offer_in_order(plan, wanted, now, offer)
        return bool(ahead)

    def _imminent(self, plan: RunPlan, ahead: list[Expected]) -> list[Expected]:
        """What the client will ask for before we could have it."""
        first = ahead[: plan.width]
        if plan.request.content_type == "text/html":
            first += [step for step in ahead[len(first) : _BROWSER_WIDTH] if is_asset(step.item)]
        return [step for step in first if self._is_imminent(plan, step)]

    def _give_way(self, plan: RunPlan, steps: list[Expected], now: float) -> None:
        for step in steps:
            if isinstance(url := self.context.locator.locate(step.item, plan.request.client, now), str):
                self.context.give_way(url, plan.request.time + plan.pause)

    def _unwatched(self, plan: RunPlan, coming: list[Expected]) -> set[str]:
        """Segments that this viewer may never reach. If today's viewers leave early, that is all of them."""
        length = 0 if self.context.streams.audience.leaves_early else TRIAL + 1
        return plan.trial.beyond([step.item for step in coming], length)

    def _offer_in_order(self, plan: RunPlan, steps: list[Expected], now: float, offer: Offer) -> None:
        self._awaiting_index.pop(plan, None)
        declined = 0
        for step in steps:
            reason = self._offer(plan, step, now, offer)
            if reason is Unlocated.WAIT:
                self._awaiting_index[plan] = steps
            declined += reason is Skip.OVER_BUDGET
            if declined == _MOST_OVER_BUDGET:
                break

    def _resume(self, now: float, offer: Offer) -> None:
        """All steps take their turn again, or a late one would get the budget that an earlier one lacks."""
        for plan, steps in list(self._awaiting_index.items()):
            left = [step for step in steps if not step.offered and plan.expected.get(step.item) is step]
            self._offer_in_order(plan, left, now, offer)

    def _offer(self, plan: RunPlan, step: Expected, now: float, offer: Offer) -> object:
        request = plan.request
        url = self.context.locator.locate(step.item, request.client, now)
        if isinstance(url, Unlocated):
            return url
        facts = self._facts(step.item)
        variant = facts.variant.for_client(request.variant)
        confirmed = plan.confirmed + _HISTORY_IS_WORTH
        reason = offer(
            Candidate(url, self.name, request.url, now, step.confidence, facts, variant, confirmed=confirmed)
        )
        step.offered = reason not in (Skip.OVER_BUDGET, Skip.CLIENT_FIRST)
        if reason is None:
            self._pending[url] = plan, step
        return reason

    def _is_imminent(self, plan: RunPlan, step: Expected) -> bool:
        """A lead runs from start to start, so it may hold the fetch of the client's last object."""
        last, following = self._fetch_time(item_of(plan.request.url)), self._fetch_time(step.item)
        latency = min(last, following)
        return plan.pause < latency and step.position - plan.position < last + latency

    def _fetch_time(self, item: str) -> float:
        origin_ms = self._facts(item).origin_ms
        return _FETCH_TIME_IF_UNTOLD if origin_ms is None else origin_ms / 1000

    def _facts(self, item: str) -> UrlFacts:
        return self.context.rules.items.facts(item) or UrlFacts()

    def _end(self, client: str, now: float) -> None:
        plan = self._plans.pop(client)
        self._awaiting_index.pop(plan, None)
        for url, (owner, _) in self._pending.items():
            if owner is plan:
                self.context.give_way(url, now)


def _sure_rules(book: RuleBook, item: str) -> tuple[Rule, ...]:
    rules = book.followers(item)
    return tuple(rule for rule in rules if rule.confidence >= LEAST_CONFIDENCE and rule.lead is not None)
