"""From the candidate set to the hoard set: the guard, expiry, ranking and the budget."""

from collections.abc import Callable, Iterable, Sequence
from statistics import median_low
from typing import NamedTuple

from prefetchd.config import Settings
from prefetchd.config.hoard import HoardSettings
from prefetchd.ecosystems import PublicPackages
from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.model import UrlFacts
from prefetchd.predict import guard

STALE, UNCACHEABLE, REPLACED = "stale", "uncacheable", "replaced"
EXPLANATIONS: dict[str, str] = {
    **{refusal.value: text for refusal, text in guard.EXPLANATIONS.items()},
    STALE: "it would be stale too soon (--for)",
    UNCACHEABLE: "a hoard of the last week could not cache it",
    REPLACED: "its index or its page has replaced or removed it",
}

_SIZE_IF_UNTOLD = 32 << 10


class LeftOut(NamedTuple):
    candidate: HoardCandidate
    why: str  # a key of EXPLANATIONS


class Plan(NamedTuple):
    chosen: list[HoardCandidate]
    size: int  # with a guess for each unknown size
    over_budget: int
    named_over_budget: int = 0  # those of them that the operator named


def screen(
    candidates: Iterable[HoardCandidate],
    facts_of: Callable[[str], UrlFacts],
    settings: Settings,
    *,
    saved: bool = False,
    known_urls: Iterable[str] = (),
) -> tuple[list[HoardCandidate], list[LeftOut]]:
    """Put each candidate through the guard, with the facts of the history and never the candidate's own.

    The operator vouches for a URL named by hand or in a `saved` set, and so does a client that asked for
    it and got nothing, unless fetching it might use up their link. `known_urls` show which are packages.
    """
    judge, packages = guard.Guard(settings), PublicPackages(known_urls)
    passed, refused = [], []
    for candidate in candidates:
        facts = facts_of(candidate.url)
        if facts.size is not None:
            candidate = candidate._replace(size=facts.size)
        # A fast origin is as far away as a slow one once the link is down.
        facts = facts._replace(origin_ms=None, size=candidate.size)
        missed = candidate.reason is Reason.FAILED and not judge.may_be_one_time(candidate.url)
        vouched = saved or missed or candidate.reason is Reason.GIVEN
        if refusal := judge.refusal(candidate.url, facts, vouched=vouched, public=candidate.url in packages):
            refused.append(LeftOut(candidate, refusal.value))
        else:
            passed.append(candidate)
    seen = {candidate.url for candidate in passed}
    once = {entry.candidate.url: entry for entry in reversed(refused) if entry.candidate.url not in seen}
    return passed, [entry for entry in refused if once.get(entry.candidate.url) is entry]


def cut(candidates: Sequence[HoardCandidate], options: HoardSettings) -> Plan:
    """Fill the budget in order of rank. What does not fit is passed over for smaller objects after it."""
    usual_size = _median((candidate.size for candidate in candidates), _SIZE_IF_UNTOLD)
    usual_ms = _median((candidate.origin_ms for candidate in candidates), 1)

    def size_of(candidate: HoardCandidate) -> int:
        return usual_size if candidate.size is None else candidate.size

    def worth(candidate: HoardCandidate) -> float:
        if options.prefer == "small":
            return candidate.priority / max(size_of(candidate), 1)
        if options.prefer == "slow":
            return candidate.priority * max(
                usual_ms if candidate.origin_ms is None else candidate.origin_ms, 1
            )
        return candidate.priority

    budget, unit = options.budget
    # Failures go first, but a long outage must not crowd out what the rules foresee.
    turns = [(Reason.GIVEN, budget), (Reason.FAILED, (budget + 1) // 2), (Reason.RULE, budget)]
    turns += [(Reason.FAILED, budget), *([(Reason.POPULAR, budget)] if options.popular else [])]
    ranked = sorted(candidates, key=worth, reverse=True)
    chosen: dict[str, HoardCandidate] = {}
    considered = set()
    spent = 0
    for reason, share in turns:
        limit = min(budget, spent + share)
        for candidate in ranked:
            if candidate.reason is reason and candidate.url not in chosen:
                considered.add(candidate.url)
                cost = size_of(candidate) if unit == "bytes" else 1
                if spent + cost <= limit:
                    chosen[candidate.url] = candidate
                    spent += cost
    named = {candidate.url for candidate in candidates if candidate.reason is Reason.GIVEN}
    left = considered - chosen.keys()
    return Plan(list(chosen.values()), sum(map(size_of, chosen.values())), len(left), len(left & named))


def _median(values: Iterable[int | None], default: int) -> int:
    return median_low([value for value in values if value is not None] or [default])
