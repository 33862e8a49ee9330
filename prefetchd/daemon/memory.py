"""Saves and restores the daemon's totals, and what the budget strategy has learned."""

import asyncio
import logging
import time

from prefetchd.config import Settings
from prefetchd.daemon.saved import Saved
from prefetchd.daemon.troubles import Part, Troubles
from prefetchd.files import replacing
from prefetchd.predict.predictor import Predictor
from prefetchd.predict.totals import Totals
from prefetchd.store.database import Database, StoreError
from prefetchd.store.history import latest_requests

log = logging.getLogger(__name__)

_WARMING_REQUESTS = 100_000


class Memory:
    """`counts` are the pipeline's, and are saved with the predictor's totals."""

    def __init__(
        self, saved: Saved, predictor: Predictor, counts: dict[str, int], troubles: Troubles
    ) -> None:
        self.since = time.time()
        self._saved, self._predictor, self._counts, self._troubles = saved, predictor, counts, troubles
        self._written: object = None

    def restore(self, settings: Settings, database: Database) -> None:
        """Blocks. Call it before the predictor is in use."""
        try:
            if data := self._saved.read("totals"):
                totals = Totals.from_dict(data["totals"])
                self._counts |= {name: int(data["counts"].get(name, 0)) for name in self._counts}
                self._predictor.totals, self.since = totals, float(data["since"])
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            log.warning("totals start from zero: %s: %s", self._saved.set_aside("totals"), error)
        if settings.prefetch.strategy == "budget":
            self._restore_learned(database)

    async def save(self, *, learned: bool) -> None:
        data = {"since": self.since, "counts": dict(self._counts), "totals": self._predictor.totals.to_dict()}
        try:
            if data != self._written:
                await asyncio.to_thread(self._saved.write, "totals", data)
                self._written = data
            if learned and (snapshot := self._predictor.snapshot()):
                await asyncio.to_thread(self._write_learned, snapshot)
        except OSError as error:
            self._troubles.began(Part.STATE, f"{self._saved.directory}: cannot save: {error.strerror}")
        else:
            self._troubles.ended(Part.STATE)

    def _write_learned(self, snapshot: bytes) -> None:
        with replacing(self._saved.learned) as file:
            file.write(snapshot)

    def _restore_learned(self, database: Database) -> None:
        try:
            self._predictor.restore(self._saved.learned.read_bytes())
            return
        except FileNotFoundError:
            pass
        except ValueError as error:
            log.warning("%s: %s; learning from the history instead", self._saved.learned, error)
        try:
            for request in latest_requests(database, _WARMING_REQUESTS):
                self._predictor.observe(request, act=False)
        except StoreError as error:
            log.warning("the budget strategy starts with no history: %s", error)
