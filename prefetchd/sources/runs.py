"""Runs ahead of a client that is doing what others have done before, such as one installation or one film.

It needs only the mined rules, so a new daemon and the other nodes of a fleet gain at once. The depth grows
with each line that confirms the run. What the client will ask for before we could have it is left to it.
"""

import math
from collections import OrderedDict
from functools import lru_cache, partial

from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import is_asset, is_segment
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import Outcome, Request, Result, Rule, UrlFacts
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.counters import Skip
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.source import Context, Source
from prefetchd.sources.packages.locator import Locator, Unlocated
from prefetchd.sources.run_plan import LEAST_CONFIDENCE, Expected, RunPlan
from prefetchd.sources.video.streams import Streams
from prefetchd.sources.video.trial import TRIAL

MOST_RUNS = 1000
MOST_ITEMS_CACHED, MOST_FACTS_CACHED = 2048, 16_384
FIRST_DEPTH, DEPTH_A_LINE, MOST_DEPTH = 16, 8, 128  # objects
HORIZON = 60.0  # seconds ahead, and the silence that ends a run
_BROWSER_WIDTH = 6  # of a page's assets, a browser asks for so many at once
_LONG_RUN = 8  # objects ahead, not counting assets: those say nothing of the next page
_STRAY_LINES = 16  # unexpected ones in a row that end a run
_HISTORY_IS_WORTH = 4  # lines of confirmation
_MOST_OVER_BUDGET = 3  # a smaller object may still fit
_MAY_PASS_UP_TO = 32  # times the size of a file that waits for its index; a larger one would take its budget
_FETCH_TIME_IF_UNTOLD = 0.1


class RunSource(Source):
    name = "runs"

    def __init__(self, context: Context, locator: Locator, streams: Streams) -> None:
        super().__init__(context)
        self._locator, self._streams = locator, streams
        self._plans: OrderedDict[str, RunPlan] = OrderedDict()  # by client, the longest silent first
        self._pending: dict[str, tuple[RunPlan, Expected]] = {}  # by URL
        self._awaiting_index: dict[RunPlan, list[Expected]] = {}  # steps to offer, of which some must wait
        self.context_changed()

    def context_changed(self) -> None:
        book = self.context.rules.items
        self._sure_rules = lru_cache(maxsize=MOST_ITEMS_CACHED)(partial(_sure_rules, book))
        self._may_begin = lru_cache(maxsize=MOST_FACTS_CACHED)(lambda item: _is_run(self._sure_rules(item)))
        self._facts = lru_cache(maxsize=MOST_FACTS_CACHED)(lambda item: book.facts(item) or UrlFacts())

    def propose(self, request: Request, offer: Offer) -> bool:
        if not request.learnable:
            return False
        item = item_of(request.url)
        plan = self._plans.get(request.client)
        if plan and (plan.is_repeated_by(request, item) or plan.stray_lines >= _STRAY_LINES):
            self._end(request.client, request.time)
            plan = None
        is_step = (plan and item in plan.expected) or self._may_begin(item)
        rules = self._sure_rules(item) if is_step else ()
        if not (plan or rules):
            return False
        plan = self._plans[request.client] = plan or RunPlan(request)
        self._plans.move_to_end(request.client)
        if len(self._plans) > MOST_RUNS:
            self._end(next(iter(self._plans)), request.time)
        plan.follow(request, item, rules)
        if self.context.explained is request and is_segment(item, None):
            return False  # the video source knows better how many segments a player asks for at once
        return bool(plan.expected) and not plan.stray_lines and self._run_ahead(plan, request.time, offer)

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
        if plan.confirmed and _is_long(ahead):
            self.context.explained = plan.request
        width, pause = plan.width, plan.pause
        imminent = self._imminent(plan, ahead, width, pause)
        for step in passed[max(0, len(passed) - width + 1) :] + imminent:
            if isinstance(url := self._locator.locate(step.item, plan.request.client, now), str):
                self.context.give_way(url, plan.request.time + pause)
        wanted = [step for step in ahead if not (step.offered or step in imminent)]
        if any(is_segment(step.item, None) for step in wanted):
            spared = self._unwatched(plan, passed + ahead)
            if imminent:  # a player in a hurry asks for the next object as soon as one reply has begun
                spared |= {step.item for step in ahead[: len(imminent) + 1]}
            wanted = [step for step in wanted if step.item not in spared]
        self._offer_in_order(plan, wanted, now, offer)
        return bool(ahead)

    def _imminent(self, plan: RunPlan, ahead: list[Expected], width: int, pause: float) -> list[Expected]:
        """What the client will ask for before we could have it."""
        first = ahead[:width]
        if plan.request.content_type == "text/html":
            first += [step for step in ahead[width:_BROWSER_WIDTH] if is_asset(step.item)]
        # A lead runs from start to start, so it may hold the fetch of the client's last object.
        imminent, last = [], self._fetch_time(plan.item)
        for step in first:
            latency = min(last, self._fetch_time(step.item))
            if pause < latency and step.position - plan.position < last + latency:
                imminent.append(step)
        return imminent

    def _unwatched(self, plan: RunPlan, coming: list[Expected]) -> set[str]:
        """Segments that this viewer may never reach. If today's viewers leave early, that is all of them."""
        length = 0 if self._streams.audience.leaves_early else TRIAL + 1
        return plan.trial.beyond([step.item for step in coming], length)

    def _offer_in_order(self, plan: RunPlan, steps: list[Expected], now: float, offer: Offer) -> None:
        self._awaiting_index.pop(plan, None)
        declined, largest = 0, math.inf
        for step in steps:
            if (size := self._facts(step.item).size or 0) > largest:
                continue
            reason = self._offer(plan, step, now, offer)
            if reason is Unlocated.WAIT:
                self._awaiting_index[plan] = steps
                largest = min(largest, _MAY_PASS_UP_TO * size or math.inf)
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
        url = self._locator.locate(step.item, request.client, now)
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

    def _fetch_time(self, item: str) -> float:
        origin_ms = self._facts(item).origin_ms
        return _FETCH_TIME_IF_UNTOLD if origin_ms is None else origin_ms / 1000

    def _end(self, client: str, now: float) -> None:
        plan = self._plans.pop(client)
        self._awaiting_index.pop(plan, None)
        for url, (owner, _) in self._pending.items():
            if owner is plan:
                self.context.give_way(url, now)


def _sure_rules(book: RuleBook, item: str) -> tuple[Rule, ...]:
    return tuple(rule for rule in book.followers(item, LEAST_CONFIDENCE) if rule.lead is not None)


def _is_run(rules: tuple[Rule, ...]) -> bool:
    """A page and its few assets are no run. `successors` foresees those as well, for less work."""
    return len(rules) >= _LONG_RUN or not all(is_asset(rule.descendant) for rule in rules)


def _is_long(ahead: list[Expected]) -> bool:
    first = ahead[:FIRST_DEPTH]
    return len(first) >= _LONG_RUN and sum(not is_asset(step.item) for step in first) >= _LONG_RUN
