"""All that a watcher may know of a daemon."""

from typing import NamedTuple

from prefetchd.config.status import StatusSettings
from prefetchd.predict.ledger import Decision
from prefetchd.report.status import RecentDecision, Status


class StatusSnapshot(NamedTuple):
    """`status` is published whole. The figures after it are for the metrics."""

    settings: StatusSettings
    status: Status
    stored: int
    behind_bytes: int
    in_flight: int
    threshold: float | None


def shown(decision: Decision) -> RecentDecision:
    return RecentDecision(
        time=decision.prefetch.time,
        url=decision.prefetch.shown_url,
        trigger=decision.prefetch.trigger,
        confidence=decision.prefetch.confidence,
        result=decision.outcome.result.value if decision.outcome else None,
        fate=decision.fate.value,
        seconds_saved=decision.seconds_saved,
    )
