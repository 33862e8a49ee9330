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
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from prefetchd.model import Request, Rule
from prefetchd.predict.bounded import remember
from prefetchd.predict.step import Step

LEAST_CONFIDENCE = 0.8
RETRY_WITHIN = 1.0  # seconds; a later repeat of a request starts the job over
_LINES_KEPT = 16
_MOST_ASKED = 2000
_MOST_PASSED, _MOST_AHEAD = 32, 512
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
    located: Step | None = None  # kept once it has been offered


class RunPlan:
    def __init__(self) -> None:
        self.stray_lines = 0  # the latest ones that neither came as expected nor have sure rules
        self.position = 0.0
        self.expected: dict[str, Expected] = {}
        self._asked: OrderedDict[str, float] = OrderedDict()
        self._supports: deque[int] = deque(maxlen=_LINES_KEPT)

    def is_repeated_by(self, request: Request, item: str) -> bool:
        """Whether the client is starting over. A quick repeat is only a retry."""
        return request.time - self._asked.get(item, request.time) > RETRY_WITHIN

    def distance_to(self, item: str) -> float:
        """Seconds along the run, to an item that is expected."""
        return abs(self.expected[item].position - self.position)

    def expects_most_of(self, items: Sequence[str]) -> bool:
        return 2 * sum(item in self.expected for item in items) > len(items)

    def follow(self, request: Request, item: str, rules: tuple[Rule, ...]) -> None:
        """Take the client's next line, with its item's sure rules."""
        remember(self._asked, item, request.time, _MOST_ASKED)
        if step := self.expected.pop(item, None):
            self.position = step.position
        elif rules:
            self._supports.clear()  # it may have begun something else
        if rules:
            self._supports.append(_transactions_with_antecedent(rules[0]))
            self._expect(rules, None)
        self.stray_lines = 0 if step or rules else self.stray_lines + 1

    def ahead(self, rules_of: SureRules, horizon: float) -> Iterator[Expected]:
        """What lies ahead of the client, in order. Rules are chained only as far as the caller reads."""
        seen: set[Expected] = set()
        steps = self._in_order(seen)
        while steps and (step := steps.pop()).position <= self.position + horizon:
            seen.add(step)
            yield step
            if not step.chained:
                step.chained = True
                if self._expect(rules_of(step.item), step):
                    steps = self._in_order(seen)

    def _in_order(self, but: set[Expected]) -> list[Expected]:
        """The nearest last. Steps that the client has long passed, or is very far from, are forgotten."""
        steps = sorted(self.expected.values(), key=_POSITION)
        here = bisect_right(steps, self.position, key=_POSITION)
        for step in steps[: max(0, here - _MOST_PASSED)] + steps[here + _MOST_AHEAD :]:
            del self.expected[step.item]
        return [step for step in reversed(steps[here : here + _MOST_AHEAD]) if step not in but]

    def _expect(self, rules: tuple[Rule, ...], after: Expected | None) -> bool:
        """Takes a step's rules, or with None those of the client's line. Says if the order changed."""
        if not (rules and self._supports):
            return False
        changed = False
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
                changed = True
                continue
            nearer = transactions == step.vouched_by and origin > step.placed_from and not step.chained
            if transactions < step.vouched_by or nearer:
                step.position, step.placed_from, changed = at, origin, True
                step.vouched_by, step.chained = transactions, False
            if failures < step.failures:
                step.failures, step.confidence, step.chained = failures, confidence, False
        return changed


def _transactions_with_antecedent(rule: Rule) -> int:
    return round(rule.frequency / rule.confidence)
