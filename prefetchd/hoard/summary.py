"""A hoard's report as JSON and in words."""

from collections import Counter
from typing import Any

from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.hoard.proxy import Held
from prefetchd.hoard.run import Report
from prefetchd.model import Outcome, Result, counted

_EVICTED = "Squid dropped it again; its cache may be too small for the budget"
_WHY_MISSING = {
    Result.UNCACHEABLE: "Squid does not keep it, or would not serve it to a browser",
    Result.TOO_BIG: "it is larger than prefetch.max_size",
    Result.SETS_COOKIE: "it sets a cookie, which a cached copy would swallow",
    Result.THROTTLED: "the answer was 429 or 5xx; the link or the origin may be down",
    Result.FAILED: "the origin timed out or broke off",
    Result.DENIED: "Squid refused us; see its http_access rules",
    Result.DROPPED: "not requested: its host stayed in trouble, or the bytes ran out",
}


def as_json(report: Report) -> dict[str, Any]:
    objects = [candidate._asdict() | {"result": None, "cached": None} for candidate in report.plan.chosen]
    for entry, outcome, held in zip(objects, report.outcomes, report.held, strict=False):
        entry.update(result=outcome.result, cached=held)
    return {
        "dry_run": report.dry_run,
        "objects": objects,
        "planned_bytes": report.plan.size,
        "fetched_bytes": fetched_bytes(report),
        "over_budget": report.plan.over_budget,
        "left_out": [{"url": entry.candidate.url, "why": entry.why} for entry in report.left_out],
    }


def fetched_bytes(report: Report) -> int:
    from_cache = Result.ALREADY_CACHED, Result.REVALIDATED
    return sum(outcome.size for outcome in report.outcomes if outcome.result not in from_cache)


def reason_of(candidate: HoardCandidate) -> str:
    if candidate.reason is Reason.FAILED:
        return f"failed for {counted(round(candidate.priority), 'client')}"
    if candidate.reason is Reason.POPULAR:
        return f"popular: in {candidate.priority:.2%} of transactions"
    if candidate.reason is Reason.RULE:
        shares = f"confidence {candidate.confidence or 0:.0%}, support {candidate.support or 0:.2%}"
        return f"rule: {shares}, after {' + '.join(candidate.head)}"
    return "given"


def mix_of(report: Report) -> str:
    kinds = Counter(candidate.reason for candidate in report.plan.chosen)
    words = {Reason.GIVEN: "given", Reason.FAILED: "failed earlier", Reason.RULE: "by rules"}
    return ", ".join(f"{kinds[reason]:,} {words.get(reason, reason)}" for reason in Reason if kinds[reason])


def why_missing(outcome: Outcome, held: Held) -> str | None:
    if held is Held.UNKNOWN and outcome.result is not Result.DENIED:
        return "Squid would not say whether it holds it"
    return None if held in (Held.FRESH, Held.STALE) else _WHY_MISSING.get(outcome.result, _EVICTED)
