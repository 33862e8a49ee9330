"""A hoard's report as JSON and in words."""

from collections import Counter
from typing import Any

from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.hoard.run import Report
from prefetchd.loading.causes import bytes_from_origins
from prefetchd.model import Result, counted
from prefetchd.report.figures import size


def as_json(report: Report) -> dict[str, Any]:
    objects = [candidate._asdict() | {"result": None, "cached": None} for candidate in report.plan.chosen]
    for entry, outcome, held in zip(objects, report.outcomes, report.held, strict=False):
        entry.update(result=outcome.result, cached=held)
    return {
        "dry_run": report.dry_run,
        "objects": objects,
        "planned_bytes": report.plan.size,
        "unknown_sizes": sum(candidate.size is None for candidate in report.plan.chosen),
        "fetched_bytes": bytes_from_origins(report.outcomes),
        "over_budget": report.plan.over_budget,
        "left_out": [{"url": entry.candidate.url, "why": entry.why} for entry in report.left_out],
    }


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


def planned_size(report: Report) -> str:
    known = [candidate.size for candidate in report.plan.chosen if candidate.size is not None]
    if not (unknown := len(report.plan.chosen) - len(known)):
        return f"about {size(sum(known))}"
    return f"about {size(sum(known))} and {unknown:,} of unknown size" if known else "of unknown size"


def cut_off_by(budget: int, report: Report) -> int:
    """How many of the plan's objects were never requested, since the budget in bytes had been spent."""
    is_spent = sum(outcome.size for outcome in report.outcomes) >= budget
    return sum(outcome.result is Result.DROPPED for outcome in report.outcomes) if is_spent else 0
