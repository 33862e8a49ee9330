"""After each request, the descendant of its best mined rule. This is the `top` strategy."""

from collections.abc import Iterator
from functools import lru_cache, partial

from prefetchd.model import Request, Rule, UrlFacts
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.counters import Skip
from prefetchd.predict.guard import Refusal
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.source import Context, Source

_MOST_RULES_READ = 2000


class BestRuleSource(Source):
    name = "best_rule"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.context_changed()

    def context_changed(self) -> None:
        # By an antecedent's number, since most URLs have no rule and must not crowd the others out.
        self._best = lru_cache(maxsize=1 << 15)(partial(_best, self.context.rules))

    def propose(self, request: Request, offer: Offer) -> bool:
        matched = False
        for rule, facts in self._ranked(request) if request.learnable else ():
            candidate = Candidate(
                rule.descendant,
                self.name,
                request.url,
                request.time,
                rule.confidence,
                facts,
                facts.variant.for_client(request.variant),
                fallback=matched,
            )
            reason, matched = offer(candidate), True
            # Only an object that is of no use gives way to the next rule.
            if not (isinstance(reason, Refusal) or reason is Skip.LEFT_ALONE):
                break
        return matched

    def _ranked(self, request: Request) -> Iterator[tuple[Rule, UrlFacts]]:
        """The rules of the client's group, if it has any, and after them everybody's."""
        book = self.context.rules
        if book.groups and (group := book.groups.get(book.group_of(request.address, request.user))):
            yield from (_with_facts(book, rule) for rule in group.rules_for(request.url, _MOST_RULES_READ))
        if (number := book.number_of(request.url)) is not None:
            yield self._best(number)
            yield from (_with_facts(book, rule) for rule in book.rules_of(number, _MOST_RULES_READ)[1:])


def _best(book: RuleBook, antecedent: int) -> tuple[Rule, UrlFacts]:
    return _with_facts(book, book.rules_of(antecedent, 1)[0])


def _with_facts(book: RuleBook, rule: Rule) -> tuple[Rule, UrlFacts]:
    return rule, book.facts(rule.descendant) or UrlFacts()
