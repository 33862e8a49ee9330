"""Runs ahead of a client that is doing what others have done before, such as one installation or one film.

It needs only the mined rules, so a new daemon and the other nodes of a fleet gain at once. A client may be in
several runs, since many machines can share one address.
"""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import islice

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

MOST_RUNS, MOST_RUNS_A_CLIENT = 1000, 32
MOST_ITEMS_CACHED, MOST_FACTS_CACHED = 2048, 16_384
HORIZON = 60.0  # seconds ahead, and the silence that ends a run
_LONG_RUN = 8  # objects ahead, not counting assets: those say nothing of the next page
_STRAY_LINES = 16  # unexpected ones in a row that end a run
_AT_WORK_FOR = 2.0  # seconds after its last line, in which a run shares its client's connections
_ANY_DOCUMENT = "*"


@dataclass(slots=True, eq=False)
class _Run:
    plan: RunPlan = field(default_factory=RunPlan)
    path: Path = field(init=False)


class RunSource(Source):
    name = "runs"

    def __init__(self, context: Context, locator: Locator) -> None:
        super().__init__(context)
        self._locator = locator
        self._runs: OrderedDict[_Run, None] = OrderedDict()  # the longest silent first
        self._by_client: dict[str, list[_Run]] = {}  # likewise
        self._awaiting_index: dict[_Run, set[str]] = {}  # the URLs of what each waits for
        self.context_changed()

    def context_changed(self) -> None:
        # The book is packed. Without these caches of what was unpacked, the daemon takes a tenth longer.
        book = self.context.rules.items
        self._sure_rules = lru_cache(maxsize=MOST_ITEMS_CACHED)(partial(_sure_rules, book))
        self._may_begin = lru_cache(maxsize=MOST_FACTS_CACHED)(lambda item: _is_run(self._sure_rules(item)))
        self._facts = lru_cache(maxsize=MOST_FACTS_CACHED)(lambda item: book.facts(item) or UrlFacts())

    def propose(self, request: Request, offer: Offer) -> bool:
        if not request.learnable:
            return False
        lookahead, item = self.context.lookahead, self._locator.item_of(request.url)
        run = self._run_of(request, item)
        # Once a viewer is placed in a playlist, that says more than the history.
        is_claimed = lookahead.is_claimed(request) and not playlist_format(request.url, request.content_type)
        if run and (
            is_claimed or run.plan.is_repeated_by(request, item) or run.plan.stray_lines >= _STRAY_LINES
        ):
            self._end(run)
            run = None
        if is_claimed:
            return False
        expected = run is not None and item in run.plan.expected
        rules = self._sure_rules(item) if expected or self._may_begin(item) else ()
        if run:
            run.path.follow(request, expected=expected)
        elif rules:
            run = self._begin(request)
        else:
            return False
        self._record_line(run)
        run.plan.follow(request, item, rules)
        if run.plan.stray_lines or not run.plan.expected:
            return False
        if run in self._awaiting_index or not run.path.is_well_ahead():
            self._lead(run, request.time)
        if run.path.confirmed and _is_long(run.plan):
            lookahead.claim(request)
        return True

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        if self._awaiting_index and not outcome.result.in_cache and outcome.status is not None:
            self._resume(outcome.prefetch.url, outcome.ended)  # an index that has arrived is read first

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        self._resume(event.read.url, event.time)

    def advance(self, now: float) -> None:
        while self._runs and (run := next(iter(self._runs))).path.request.time < now - HORIZON:
            self._end(run)

    def _run_of(self, request: Request, item: str) -> _Run | None:
        """The run that is nearest to the item, or else the latest, unless the line begins one beside it."""
        runs = self._by_client.get(request.client, [])[::-1]
        if expecting := [run for run in runs if item in run.plan.expected]:
            return min(expecting, key=lambda run: run.plan.distance_to(item))
        if not (runs and self._may_begin(item)):
            return runs[0] if runs else None
        followers = [rule.descendant for rule in self._sure_rules(item)]
        for run in runs:
            leads_into_it = not run.plan.is_repeated_by(request, item) and run.plan.expects_most_of(followers)
            if leads_into_it or not _is_long(run.plan):
                return run
        return None

    def _begin(self, request: Request) -> _Run:
        if len(runs := self._by_client.get(request.client, [])) >= MOST_RUNS_A_CLIENT:
            self._end(runs[0])
        elif len(self._runs) >= MOST_RUNS:
            self._end(next(iter(self._runs)))
        run, is_film = _Run(), is_segment(request.url, request.content_type)
        run.path = self.context.lookahead.open(self.name, request, partial(self._steps, run), player=is_film)
        self._runs[run] = None
        self._by_client.setdefault(request.client, []).append(run)
        return run

    def _record_line(self, run: _Run) -> None:
        request = run.path.request
        runs = self._by_client[request.client]
        runs.remove(run)
        runs.append(run)
        self._runs.move_to_end(run)
        run.path.pace.paths = sum(each.path.request.time > request.time - _AT_WORK_FOR for each in runs)

    def _lead(self, run: _Run, now: float) -> None:
        self._awaiting_index.pop(run, None)
        run.path.lead(now)

    def _resume(self, url: str, now: float) -> None:
        runs = [run for run, urls in self._awaiting_index.items() if url in urls or _ANY_DOCUMENT in urls]
        # The latest first, or a client that has left would have the file kept for it to fetch itself.
        for run in sorted(runs, key=lambda run: -run.path.request.time):
            self._lead(run, now)

    def _steps(self, run: _Run, now: float) -> Iterator[Step]:
        plan, path = run.plan, run.path
        for expected in plan.ahead(self._sure_rules, HORIZON):
            if expected.located and path.has_offered(expected.located.url):
                yield expected.located
                continue
            url = self._locator.locate(expected.item, path.request.client, now)
            if url is Unlocated.GONE:
                continue
            if url is Unlocated.WAIT:
                awaited = self._locator.own_indexes(expected.item) or [_ANY_DOCUMENT]
                self._awaiting_index.setdefault(run, set()).update(awaited)
            facts = self._facts(expected.item)
            variant = facts.variant.for_client(path.request.variant)
            expected.located = Step(
                url if isinstance(url, str) else "", expected.confidence, facts, variant, expected.position
            )
            yield expected.located

    def _end(self, run: _Run) -> None:
        client = run.path.request.client
        del self._runs[run]
        self._by_client[client].remove(run)
        if not self._by_client[client]:
            del self._by_client[client]
        self._awaiting_index.pop(run, None)
        run.path.close()


def _is_long(plan: RunPlan) -> bool:
    others = (item for item in plan.expected if not is_asset(item))
    return len(list(islice(others, _LONG_RUN))) == _LONG_RUN


def _sure_rules(book: RuleBook, item: str) -> tuple[Rule, ...]:
    return tuple(rule for rule in book.followers(item, LEAST_CONFIDENCE) if rule.lead is not None)


def _is_run(rules: tuple[Rule, ...]) -> bool:
    """A page with under eight assets starts no run. `successors` foresees those as well, for less work."""
    return len(rules) >= _LONG_RUN or not all(is_asset(rule.descendant) for rule in rules)
