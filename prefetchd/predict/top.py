"""The `top` strategy: after each request, the descendant of its best rule."""

from functools import lru_cache
from itertools import islice

from prefetchd.model import Rule, UrlFacts
from prefetchd.predict.guard import Guard, Refusal
from prefetchd.predict.rulebook import RuleBook

_MOST_FALLBACKS = 8
_MOST_RULES_READ = 2000
_NO_FACTS = UrlFacts()

# The rules that the guard allows, best first, and why it refused the very best, if it did.
Choices = tuple[tuple[Rule, ...], Refusal | None]


class Top:
    def __init__(self, rules: RuleBook, guard: Guard) -> None:
        self._rules, self._guard = rules, guard
        self._groups = {name: Top(book, guard) for name, book in rules.groups.items()}
        self.choices = lru_cache(maxsize=8192)(self._choices)

    def choices_of(self, address: str, user: str | None, url: str) -> Choices | None:
        """The rules of the client's group, and after them everybody's."""
        group = self._groups.get(self._rules.group_of(address, user))
        own, common = group and group.choices(url), self.choices(url)
        if not own or not common:
            return own or common
        theirs = {rule.descendant for rule in own[0]}
        return (*own[0], *(rule for rule in common[0] if rule.descendant not in theirs)), own[1]

    def _choices(self, url: str) -> Choices | None:
        rules = self._rules.rules_for(url)
        if not rules:
            return None
        allowed = self._allowed(rules) or self._allowed(self._rules.rules_for(url, _MOST_RULES_READ))
        return allowed, None if allowed[:1] == rules[:1] else self._refusal(rules[0])

    def _allowed(self, rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        return tuple(islice((rule for rule in rules if not self._refusal(rule)), _MOST_FALLBACKS))

    def _refusal(self, rule: Rule) -> Refusal | None:
        return self._guard.refusal(rule.descendant, self._rules.facts(rule.descendant) or _NO_FACTS)
