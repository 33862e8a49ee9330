"""The `top` strategy: after each request, the descendant of its best rule."""

from functools import lru_cache, partial
from itertools import filterfalse, islice

from prefetchd.model import Prefetch, Request, Rule, UrlFacts
from prefetchd.predict.guard import Guard, Refusal
from prefetchd.predict.holds import Holds
from prefetchd.predict.ledger import Ledger
from prefetchd.predict.rulebook import RULES_A_URL, RuleBook
from prefetchd.predict.totals import Skip

_MOST_FALLBACKS = 8
_MOST_RULES_READ = 2000
_NO_FACTS = UrlFacts()
_IN_FLIGHT, _LEFT_ALONE = Skip.IN_FLIGHT, Skip.LEFT_ALONE  # looking a member up on its enum is slow

# The rules that the guard allows, best first, and why it refused the very best, if it did.
Choices = tuple[tuple[Rule, ...], Refusal | None]


class _Shortlists:
    """By the number of an antecedent, since most URLs have no rule and must not crowd the others out."""

    def __init__(self, rules: RuleBook, guard: Guard) -> None:
        # No cache may point back here: a cycle would keep replaced rules in memory.
        self.best = lru_cache(maxsize=1 << 15)(partial(_choices, rules, guard, 1))
        self.several = lru_cache(maxsize=1 << 12)(partial(_choices, rules, guard, _MOST_FALLBACKS))


def _choices(book: RuleBook, guard: Guard, most: int, number: int) -> Choices:
    def refusal(rule: Rule) -> Refusal | None:
        return guard.refusal(rule.descendant, book.facts(rule.descendant) or _NO_FACTS)

    for limit in (1, RULES_A_URL, _MOST_RULES_READ) if most == 1 else (RULES_A_URL, _MOST_RULES_READ):
        rules = book.rules_of(number, limit)
        if allowed := tuple(islice(filterfalse(refusal, rules), most)):
            break
    return allowed, None if allowed[:1] == rules[:1] else refusal(rules[0])


class Top:
    def __init__(self, rules: RuleBook, guard: Guard, holds: Holds, ledger: Ledger) -> None:
        self._rules, self._holds, self._ledger = rules, holds, ledger
        self._common = _Shortlists(rules, guard)
        self._groups = {name: _Shortlists(book, guard) for name, book in rules.groups.items()}

    def observe(self, url: str, request: Request) -> list[Prefetch]:
        number = self._rules.number_of(url)
        if of_group := self._groups and self._of_group(request, number):
            rules, refusal = of_group
        elif number is None:
            return []
        else:
            rules, refusal = self._common.best(number)
        totals = self._ledger.totals
        totals.matched += 1
        if refusal:
            totals.skips[refusal] += 1
        time, variant = request.time, request.accept_encoding
        tried = 0
        while tried < len(rules):
            _, descendant, _, confidence = rules[tried]
            skip = self._holds.reason(descendant, variant, time)
            if not skip and not self._ledger.in_flight(descendant, variant):
                self._ledger.add(prefetch := Prefetch(descendant, url, time, confidence, 0.0, variant))
                return [prefetch]
            totals.skips[skip or _IN_FLIGHT] += 1
            if skip is not _LEFT_ALONE:
                break
            if number is not None and not of_group:
                rules = self._common.several(number)[0]
            tried += 1
        return []

    def _of_group(self, request: Request, common_number: int | None) -> Choices | None:
        """The rules of the client's group, if it has any for this URL, and after them everybody's."""
        name = self._rules.group_of(request.address, request.user)
        if name not in self._groups or (number := self._rules.groups[name].number_of(request.url)) is None:
            return None
        own, refusal = self._groups[name].several(number)
        common = () if common_number is None else self._common.several(common_number)[0]
        theirs = {rule.descendant for rule in own}
        return (*own, *(rule for rule in common if rule.descendant not in theirs)), refusal
