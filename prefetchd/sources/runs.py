"""Runs ahead of a client that is doing what others have done before, such as one installation or one film.

It needs only the mined rules, so a new daemon and the other nodes of a fleet gain at once.
"""

from collections import OrderedDict
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

from prefetchd.documents.kinds import is_asset, is_segment, playlist_format
from prefetchd.documents.messages import DocumentRead
from prefetchd.model import Outcome, Request, Rule, UrlFacts
from prefetchd.predict.candidate import Offer
from prefetchd.predict.lookahead import Path
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.source import Context, Source
from prefetchd.predict.step import Step
from prefetchd.sources.packages.locator import Locator, Unlocated
from prefetchd.sources.run_plan import LEAST_CONFIDENCE, RunPlan

MOST_RUNS = 1000
MOST_ITEMS_CACHED, MOST_FACTS_CACHED = 2048, 16_384
HORIZON = 60.0  # seconds ahead, and the silence that ends a run
_LONG_RUN = 8  # objects ahead, not counting assets: those say nothing of the next page
_STRAY_LINES = 16  # unexpected ones in a row that end a run
_ANY_DOCUMENT = "*"


class _Run(NamedTuple):
    plan: RunPlan
    path: Path


class RunSource(Source):
    name = "runs"

    def __init__(self, context: Context, locator: Locator) -> None:
        super().__init__(context)
        self._locator = locator
        self._runs: OrderedDict[str, _Run] = OrderedDict()  # by client, the longest silent first
        self._awaiting_index: dict[str, set[str]] = {}  # by client, the URLs of what it waits for
        self.context_changed()

    def context_changed(self) -> None:
        # The book is packed. Without these caches of what was unpacked, the daemon takes a tenth longer.
        book = self.context.rules.items
        self._sure_rules = lru_cache(maxsize=MOST_ITEMS_CACHED)(partial(_sure_rules, book))
        self._may_begin = lru_cache(maxsize=MOST_FACTS_CACHED)(lambda item: _is_run(self._sure_rules(item)))
        self._facts = lru_cache(maxsize=MOST_FACTS_CACHED)(lambda item: book.facts(item) or UrlFacts())

    def propose(self, request: Request, offer: Offer) -> bool:
        lookahead, client = self.context.lookahead, request.client
        if not request.learnable:
            return False
        # Once a viewer is placed in a playlist, that says more than the history.
        if lookahead.is_claimed(request) and not playlist_format(request.url, request.content_type):
            self._end(client)
            return False
        item, run = self._locator.item_of(request.url), self._runs.get(client)
        if run and (run.plan.is_repeated_by(request, item) or run.plan.stray_lines >= _STRAY_LINES):
            self._end(client)
            run = None
        expected = run is not None and item in run.plan.expected
        rules = self._sure_rules(item) if expected or self._may_begin(item) else ()
        if run:
            self._runs.move_to_end(client)
            run.path.follow(request, expected=expected)
        elif rules:
            run = self._begin(request)
        else:
            return False
        run.plan.follow(request, item, rules)
        if run.plan.stray_lines or not run.plan.expected:
            return False
        if client in self._awaiting_index or not run.path.is_well_ahead():
            self._lead(client, request.time)
        if run.path.confirmed and self._is_long(run.plan):
            lookahead.claim(request)
        return True

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        if self._awaiting_index and not outcome.result.in_cache and outcome.status is not None:
            self._resume(outcome.prefetch.url, outcome.ended)  # an index that has arrived is read first

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        self._resume(event.read.url, event.time)

    def advance(self, now: float) -> None:
        while self._runs and next(iter(self._runs.values())).path.request.time < now - HORIZON:
            self._end(next(iter(self._runs)))

    def _begin(self, request: Request) -> _Run:
        if len(self._runs) >= MOST_RUNS:
            self._end(next(iter(self._runs)))
        lay_out, is_film = partial(self._steps, request.client), is_segment(request.url, request.content_type)
        path = self.context.lookahead.open(self.name, request, lay_out, player=is_film)
        run = self._runs[request.client] = _Run(RunPlan(), path)
        return run

    def _lead(self, client: str, now: float) -> None:
        self._awaiting_index.pop(client, None)
        self._runs[client].path.lead(now)

    def _resume(self, url: str, now: float) -> None:
        for client, awaited in sorted(self._awaiting_index.items()):
            if url in awaited or _ANY_DOCUMENT in awaited:
                self._lead(client, now)

    def _steps(self, client: str, now: float) -> Iterator[Step]:
        plan, path = self._runs[client]
        for expected in plan.ahead(self._sure_rules, HORIZON):
            if expected.located and path.has_offered(expected.located.url):
                yield expected.located
                continue
            url = self._locator.locate(expected.item, client, now)
            if url is Unlocated.GONE:
                continue
            if url is Unlocated.WAIT:
                awaited = self._locator.own_indexes(expected.item) or [_ANY_DOCUMENT]
                self._awaiting_index.setdefault(client, set()).update(awaited)
            facts = self._facts(expected.item)
            variant = facts.variant.for_client(path.request.variant)
            expected.located = Step(
                url if isinstance(url, str) else "", expected.confidence, facts, variant, expected.position
            )
            yield expected.located

    def _is_long(self, plan: RunPlan) -> bool:
        others = (item for item in plan.expected if not is_asset(item))
        return len(list(islice(others, _LONG_RUN))) == _LONG_RUN

    def _end(self, client: str) -> None:
        if run := self._runs.pop(client, None):
            self._awaiting_index.pop(client, None)
            run.path.close()


def _sure_rules(book: RuleBook, item: str) -> tuple[Rule, ...]:
    return tuple(rule for rule in book.followers(item, LEAST_CONFIDENCE) if rule.lead is not None)


def _is_run(rules: tuple[Rule, ...]) -> bool:
    """A page with under eight assets starts no run. `successors` foresees those as well, for less work."""
    return len(rules) >= _LONG_RUN or not all(is_asset(rule.descendant) for rule in rules)
