"""Saves and restores the daemon's totals, with what the budget strategy has learned."""

import asyncio
import logging
import time

from prefetchd.config import Settings
from prefetchd.daemon.health import Component, Health
from prefetchd.daemon.learning import Era, Learning
from prefetchd.daemon.saved import Saved
from prefetchd.predict.predictor import Predictor
from prefetchd.predict.totals import Totals
from prefetchd.store.database import Database

log = logging.getLogger(__name__)

_SAVE_LEARNED_EVERY = 600


class Memory:
    """`counts` are the pipeline's, and are saved with the predictor's totals."""

    def __init__(
        self,
        saved: Saved,
        database: Database,
        predictor: Predictor,
        counts: dict[str, int],
        health: Health,
    ) -> None:
        self.since = time.time()
        self._saved, self._predictor, self._counts, self._health = saved, predictor, counts, health
        self._learning = Learning(saved.directory, predictor, database)
        self._learned_at = time.monotonic()
        self._written: object = None

    def restore(self, settings: Settings, era: Era | None) -> None:
        """Blocks. Call it before the predictor is in use."""
        try:
            if data := self._saved.read("totals"):
                totals = Totals.from_dict(data["totals"])
                self._counts |= {name: int(data["counts"].get(name, 0)) for name in self._counts}
                self._predictor.totals, self.since = totals, float(data["since"])
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            log.warning("totals start from zero: %s: %s", self._saved.set_aside("totals"), error)
        self._learning.restore(settings, era)

    async def save(self, settings: Settings, era: Era | None, *, last: bool = False) -> None:
        data = {"since": self.since, "counts": dict(self._counts), "totals": self._predictor.totals.to_dict()}
        try:
            if data != self._written:
                await asyncio.to_thread(self._saved.write, "totals", data)
                self._written = data
            await self._learning.enter(settings, era)
            if last or time.monotonic() - self._learned_at > _SAVE_LEARNED_EVERY:
                await self._learning.save()
                self._learned_at = time.monotonic()
        except OSError as error:
            self._health.failed(Component.STATE, f"{self._saved.directory}: cannot save: {error.strerror}")
        else:
            self._health.recovered(Component.STATE)
