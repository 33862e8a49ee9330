"""All that a watcher may know of a daemon."""

from typing import NamedTuple

from prefetchd.config.status import StatusSettings
from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import playlist_format
from prefetchd.model import Prefetch
from prefetchd.predict.ledger import Decision
from prefetchd.report.status import RecentDecision, Status
from prefetchd.sources.video.source import VideoSource


class StatusSnapshot(NamedTuple):
    """`status` is published whole. The figures after it are for the metrics."""

    settings: StatusSettings
    status: Status
    stored: int
    behind_bytes: int
    in_flight: int
    threshold: float | None
    decisions: list[Decision]  # newest first; the status has only the first few
    sources: list[str]

    def about(self, url: str) -> Status:
        """With the decisions to fetch a version of `url`, or something after it, as the recent ones."""
        names = {item_of(url), url.partition("?")[0] + "?"}
        # A segment is fetched after the last one, so only its folder ties it to a playlist.
        film = url.partition("?")[0].rpartition("/")[0] + "/" if playlist_format(url, None) else None

        def concerns(prefetch: Prefetch) -> bool:
            if film and prefetch.source == VideoSource.name and prefetch.url.startswith(film):
                return True
            return item_of(prefetch.shown_url) in names or item_of(prefetch.trigger) in names

        recent = [shown(decision) for decision in self.decisions if concerns(decision.prefetch)]
        return self.status.model_copy(update={"recent": recent})


def shown(decision: Decision) -> RecentDecision:
    return RecentDecision(
        time=decision.prefetch.time,
        url=decision.prefetch.shown_url,
        trigger=decision.prefetch.trigger,
        confidence=decision.prefetch.confidence,
        result=decision.outcome.result.value if decision.outcome else None,
        fate=decision.fate.value,
        seconds_saved=decision.seconds_saved,
        source=decision.prefetch.source,
    )
