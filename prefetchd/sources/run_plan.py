"""One client's place in a run: what it is expected to ask for, and in which order.

A rule reaches only so many requests ahead, so rules are chained. A chain is as sure as the fewest
transactions that can have followed all its links. That keeps a step which several jobs share from leading
into the wrong one.

Leads are averages over quick and slow visits, and do not add up. So a step is placed from the client's own
line, or else from the nearest step before it: leads from many antecedents would shuffle a burst.
"""

import math
from bisect import bisect_right
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from statistics import median

from prefetchd.model import Request, Rule
from prefetchd.predict.bounded import remember
from prefetchd.sources.video.trial import FilmTrial

LEAST_CONFIDENCE = 0.8
_LINES_KEPT = 16
_MOST_ASKED = 2000
_MOST_PASSED = 32
_RETRY_WITHIN = 1.0
_LOG_RESOLUTION = 0.001
_POSITION = attrgetter("position")

# An item's rules that have at least LEAST_CONFIDENCE and a lead.
SureRules = Callable[[str], tuple[Rule, ...]]


@dataclass(slots=True, eq=False)
class Expected:
    item: str
    position: float  # seconds along the run, as the history timed it
    placed_from: float  # the position of the rule's antecedent; infinite for a line of the client's
    vouched_by: int  # transactions of the rule's antecedent: the fewer, the more they are like this client's
    failures: int  # transactions that may have left the run before it
    confidence: float
    chained: bool = False
    offered: bool = False


class RunPlan:
    def __init__(self, request: Request) -> None:
        self.request = request  # the client's latest line
        self.item = ""  # of that line
        self.confirmed = 0  # lines that came as expected
        self.stray_lines = 0  # the latest ones that neither came as expected nor have sure rules
        self.position = 0.0
        self.expected: dict[str, Expected] = {}
        self.trial = FilmTrial()
        self._asked: OrderedDict[str, float] = OrderedDict()
        self._ends: deque[float] = deque(maxlen=_LINES_KEPT)  # of the latest lines, ascending
        self._pauses: deque[float] = deque(maxlen=_LINES_KEPT - 1)
        self._supports: deque[int] = deque(maxlen=_LINES_KEPT)

    @property
    def width(self) -> int:
        """How many requests the client has on their way at once."""
        return max(1, len(self._ends) - bisect_right(self._ends, self.request.start + _LOG_RESOLUTION))

    @property
    def pause(self) -> float:
        """The client's usual wait between the end of one request and the start of the next."""
        return max(0.0, median(self._pauses)) if self._pauses else 0.0

    def is_repeated_by(self, request: Request, item: str) -> bool:
        """Whether the client is starting over. A quick repeat is only a retry."""
        return request.time - self._asked.get(item, request.time) > _RETRY_WITHIN

    def follow(self, request: Request, item: str, rules: tuple[Rule, ...]) -> None:
        """Take the client's next line, with its item's sure rules."""
        self.request, self.item = request, item
        if self._ends:
            self._pauses.append(request.start - self._ends[-1])
        self._ends.append(request.time)
        if not request.aborted:
            self.trial.note(item)
        remember(self._asked, item, request.time, _MOST_ASKED)
        if step := self.expected.pop(item, None):
            self.position, self.confirmed = step.position, self.confirmed + 1
        elif rules:
            self._supports.clear()  # it may have begun something else
        if rules:
            self._supports.append(_transactions_with_antecedent(rules[0]))
            self._expect(rules, None)
        self.stray_lines = 0 if step or rules else self.stray_lines + 1

    def lay_out(
        self, rules_of: SureRules, depth: int, horizon: float
    ) -> tuple[list[Expected], list[Expected]]:
        """What the client has passed without a line yet, and what lies ahead of it; both in order."""
        while True:
            steps = sorted(self.expected.values(), key=_POSITION)
            here = bisect_right(steps, self.position, key=_POSITION)
            far = bisect_right(steps, self.position + horizon, key=_POSITION)
            passed, ahead = steps[:here], steps[here : min(far, here + depth)]
            if not (end := next((step for step in ahead if not step.chained), None)):
                break
            end.chained = True
            self._expect(rules_of(end.item), end)
        for step in passed[:-_MOST_PASSED] + steps[here + 4 * depth :]:
            del self.expected[step.item]
        return passed, ahead

    def _expect(self, rules: tuple[Rule, ...], after: Expected | None) -> None:
        """The rules of an expected step, or with None those of the client's own line."""
        if not (rules and self._supports):
            return
        position, earlier_failures = (after.position, after.failures) if after else (self.position, 0)
        origin = position if after else math.inf
        transactions = _transactions_with_antecedent(rules[0])
        alike = min(transactions, *self._supports)
        for rule in rules:
            failures = earlier_failures + transactions - rule.frequency
            item, confidence = rule.descendant, 1 - failures / alike
            if confidence < LEAST_CONFIDENCE or item in self._asked:
                continue
            at = position + (rule.lead or 0.0)
            if not (step := self.expected.get(item)):
                self.expected[item] = Expected(item, at, origin, transactions, failures, confidence)
                continue
            nearer = transactions == step.vouched_by and origin > step.placed_from and not step.chained
            if transactions < step.vouched_by or nearer:
                step.position, step.placed_from = at, origin
                step.vouched_by, step.chained = transactions, False
            if failures < step.failures:
                step.failures, step.confidence, step.chained = failures, confidence, False


def _transactions_with_antecedent(rule: Rule) -> int:
    return round(rule.frequency / rule.confidence)
