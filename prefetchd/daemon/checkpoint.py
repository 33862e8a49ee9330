"""What a daemon keeps across restarts: its counters, and what the predictor has learned from live lines."""

import asyncio
import logging
import math
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple

from prefetchd.config import Settings
from prefetchd.daemon.health import Component, Health
from prefetchd.daemon.request_record import RequestRecord
from prefetchd.files import replacing
from prefetchd.logs.formats import Parser
from prefetchd.logs.own import OwnLines
from prefetchd.logs.streams import LineBuffer
from prefetchd.model import Request
from prefetchd.predict.budget.allowance import BudgetTotals
from prefetchd.predict.counters import Counters
from prefetchd.predict.predictor import Predictor
from prefetchd.predict.rulebook import RuleBook
from prefetchd.schedule.scheduler import Scheduler
from prefetchd.sources import new_predictor
from prefetchd.state.directory import Kind, StateDir
from prefetchd.store.database import Database, Era, StoreError
from prefetchd.store.history import latest_requests

log = logging.getLogger(__name__)

_SAVE_LEARNED_EVERY = 600
_WARMING_REQUESTS, _WARMING_BYTES = 100_000, 8 << 20
_RECALLED_REQUESTS = 10_000


class Checkpoint:
    """`counts` are the pipeline's. An era is None while the database has not been reached."""

    def __init__(
        self,
        state: StateDir,
        database: Database,
        predictor: Predictor,
        counts: dict[str, int],
        health: Health,
        scheduler: Scheduler | None = None,
    ) -> None:
        self.since = time.time()
        self._state, self._database, self._predictor = state, database, predictor
        self._counts, self._health = counts, health
        self._scheduler, self._requests = scheduler, RequestRecord(predictor.explain_requests())
        self._learned = state.path(Kind.CHECKPOINT)
        self._era: str | None = None
        self._learned_at = time.monotonic()
        self._written: object = None

    def restore(self, settings: Settings, era: Era | None) -> None:
        """Blocks. Call it before the predictor is in use."""
        budget = None
        try:
            if data := self._state.read_json(Kind.COUNTERS):
                budget = BudgetTotals(*map(float, data["budget"])) if "budget" in data else None
                if self._scheduler:
                    self._scheduler.restore(data.get("scheduler", {}))
                totals = Counters.from_dict(data["totals"])
                self._counts |= {name: int(data["counts"].get(name, 0)) for name in self._counts}
                self._predictor.totals, self.since = totals, float(data["since"])
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            log.warning("totals start from zero: %s: %s", self._state.set_aside(Kind.COUNTERS), error)
        self._era = era.name if era else None
        if era:
            with suppress(OSError):
                self._keep_only(self._era)
        # The log has the redirects that the history lacks, but it also has the forgotten clients.
        recent = _end_of_log(settings) if era and not era.erasures else []
        learn = settings.prefetch.strategy == "budget" and not self._restore_learned()
        self._warm(self._predictor, recent, learn=learn)
        # It is saved far more often than the rest, or each crash would grant the opening credit anew.
        if budget:
            self._predictor.restore_budget(budget)

    def is_before(self, era: Era | None) -> bool:
        return era is not None and era.name != self._era

    async def save(self, settings: Settings, era: Era | None, *, last: bool = False) -> None:
        try:
            if era and self.is_before(era):
                await self._enter(settings, era)
            await self._requests.save(settings, self._era)
            data = {
                "since": self.since,
                "era": self._era,  # `forget` waits for this
                "counts": dict(self._counts),
                "totals": self._predictor.totals.to_dict(),
                "budget": astuple(self._predictor.budget_totals),
                "scheduler": self._scheduler.learned() if self._scheduler else {},
            }
            if data != self._written:
                await asyncio.to_thread(self._state.write_json, Kind.COUNTERS, data)
                self._written = data
            if last or time.monotonic() - self._learned_at > _SAVE_LEARNED_EVERY:
                await self._save_learned()
        except OSError as error:
            self._health.failed(Component.STATE, f"{self._learned.parent}: cannot save: {error.strerror}")
        else:
            self._health.recovered(Component.STATE)

    def _restore_learned(self) -> bool:
        for path in self._learned.parent.glob(f"{self._learned.name}-{self._era or '*'}"):
            try:
                self._predictor.restore(path.read_bytes())
            except (OSError, ValueError) as error:
                log.warning("%s: %s; learning from the history instead", path, error)
            else:
                self._era = path.name.partition("-")[2]
                return True
        return False

    async def _enter(self, settings: Settings, era: Era) -> None:
        if self._era:
            budget = self._predictor.budget_totals  # it says nothing of any client
            self._predictor.unlearn()
            if settings.prefetch.strategy == "budget":
                afresh = new_predictor(settings, RuleBook())
                await asyncio.to_thread(self._warm, afresh, [], learn=True)
                self._predictor.restore(await asyncio.to_thread(afresh.snapshot))
            self._predictor.restore_budget(budget)
            log.info("a client was forgotten, or the database changed: learned afresh from the history")
        self._era, self._learned_at = era.name, -math.inf

    async def _save_learned(self) -> None:
        pieces = []
        for piece in self._predictor.snapshot_pieces():
            pieces.append(piece)
            await asyncio.sleep(0)
        if self._era:
            await asyncio.to_thread(self._write_learned, pieces)
        self._learned_at = time.monotonic()

    def _write_learned(self, pieces: list[bytes]) -> None:
        self._keep_only(self._era if pieces else None)
        if pieces:
            with replacing(self._learned.with_name(f"{self._learned.name}-{self._era}")) as file:
                file.writelines(pieces)
            with suppress(StoreError):  # `forget` may have come and gone since we last looked
                self._keep_only(self._database.state().era.name)

    def _keep_only(self, era: str | None) -> None:
        for path in self._learned.parent.glob(f"*{self._learned.name}-*"):
            if path.name != f"{self._learned.name}-{era}":
                path.unlink(missing_ok=True)

    def _warm(self, predictor: Predictor, recent: list[Request], *, learn: bool) -> None:
        """From the history up to the `recent` lines, then from those. Without `learn`, it only recalls."""

        def replay(requests: Iterable[Request]) -> None:
            for request in requests:
                predictor.recall(request)
                if learn:
                    predictor.observe(request, act=False)

        before = recent[0].time if recent else math.inf
        try:
            stored = latest_requests(self._database, _WARMING_REQUESTS if learn else _RECALLED_REQUESTS)
            replay(request for request in stored if request.time < before)
        except StoreError as error:
            log.info("starting with no history: %s", error)  # the `database` trouble gives the warning
        # Stored names may be hashed, and then one person would count as two.
        predictor.forget_clients()
        replay(recent)


def _end_of_log(settings: Settings) -> list[Request]:
    try:
        with settings.squid.access_log.open("rb") as file:
            if file.seek(max(0, file.seek(0, os.SEEK_END) - _WARMING_BYTES)):
                file.readline(_WARMING_BYTES)
            lines = LineBuffer().feed(file.read(_WARMING_BYTES))
    except OSError:
        return []
    return list(OwnLines(settings).others(Parser.of(settings).parse(lines)))
