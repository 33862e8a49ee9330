"""Reads a running daemon's state, and saves what the charts and `prefetchd status` need later."""

import asyncio
import logging
import os
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from prefetchd.daemon.saved import Saved
from prefetchd.daemon.watch.timeline import Timeline
from prefetchd.report.status import BestRule, RecentDecision, Status
from prefetchd.store.database import Database, StoreError
from prefetchd.store.rules import strongest_rules

if TYPE_CHECKING:
    from prefetchd.daemon.service import Daemon

log = logging.getLogger(__name__)

_BEST_RULES, _RECENT = 10, 20
_HEARTBEAT = 60  # an idle daemon saves this often, as a sign of life


class Observer:
    def __init__(self, daemon: "Daemon", database: Database) -> None:
        self._daemon, self._database = daemon, database
        self._saved = Saved(daemon.settings)
        self._log = str(daemon.settings.squid.access_log.absolute())
        self._best_rules: list[BestRule] = []
        self._best_as_of: float | None = None
        self._written: object = None

    def restore(self) -> None:
        """Blocks. Call it once the totals are restored."""
        self._timeline = Timeline(self._daemon.predictor.totals.to_dict())
        try:
            self._timeline.restore(self._saved.read("status").get("timeline", {}))
        except ValueError as error:
            log.warning("the charts start empty: %s: %s", self._saved.set_aside("status"), error)

    def load_best_rules(self) -> None:
        """Blocks. Done ahead of time, so that no page waits for the database."""
        if (loaded_at := self._daemon.rules.loaded_at) != self._best_as_of:
            with suppress(StoreError), self._database.reading() as connection:
                best = strongest_rules(connection, _BEST_RULES)
                self._best_rules, self._best_as_of = [BestRule(**rule._asdict()) for rule in best], loaded_at

    def steps(self, span: str) -> dict[int, dict[str, float]]:
        self._timeline.note(now := time.time(), self._daemon.predictor.totals.to_dict())
        return self._timeline.steps(span, now)

    def status(self) -> Status:
        daemon = self._daemon
        settings, counts = daemon.settings, dict(daemon.pipeline.counts)
        return Status(
            source="daemon",
            running=True,
            time=time.time(),
            since=daemon.memory.since,
            node=settings.node_name,
            log=self._log,
            proxy=settings.squid.proxy_name,
            strategy=settings.prefetch.strategy,
            dry_run=settings.prefetch.dry_run,
            troubles={part.value: message for part, message in daemon.health.failures.items()},
            rules=daemon.rules.count,
            trained_at=daemon.rules.trained_at,
            log_lag_seconds=daemon.pipeline.lag,
            queue_depth=daemon.pipeline.dispatcher.queued,
            lines={"read": counts.pop("lines"), **counts},
            totals=daemon.predictor.totals.to_dict(),
            best_rules=self._best_rules,
            recent=[
                RecentDecision(
                    time=decision.prefetch.time,
                    url=decision.prefetch.url,
                    trigger=decision.prefetch.trigger,
                    confidence=decision.prefetch.confidence,
                    result=decision.outcome.result.value if decision.outcome else None,
                    fate=decision.fate.value,
                    seconds_saved=decision.seconds_saved,
                )
                for decision in daemon.predictor.recent[:_RECENT]
            ],
        )

    async def save(self, *, running: bool = True) -> None:
        status = self.status()
        self._timeline.note(status.time, status.totals)
        # No URL goes to disk here, so `forget` and `history` have nothing to clear.
        kept = status.model_dump(exclude={"time", "best_rules", "recent", "log_lag_seconds", "queue_depth"})
        kept |= {"source": "saved", "running": running}
        if (state := (kept, status.time // _HEARTBEAT)) == self._written:
            return
        data = {
            "pid": os.getpid(),
            "status": kept | {"time": status.time},
            "timeline": self._timeline.to_dict(),
        }
        with suppress(OSError):  # Memory writes to the same folder, and reports it
            await asyncio.to_thread(self._saved.write, "status", data)
            self._written = state
