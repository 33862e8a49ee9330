"""Keeps what the budget strategy has learned across restarts, and drops it when a client is forgotten."""

import asyncio
import logging
import math
import os
from pathlib import Path
from typing import NamedTuple

from prefetchd.config import Settings
from prefetchd.files import replacing
from prefetchd.logs.formats import Parser
from prefetchd.logs.own import OwnLines
from prefetchd.logs.streams import LineBuffer
from prefetchd.model import Request
from prefetchd.predict.predictor import Predictor
from prefetchd.predict.rulebook import RuleBook
from prefetchd.store.database import Database, StoreError
from prefetchd.store.history import latest_requests

log = logging.getLogger(__name__)

_WARMING_REQUESTS, _WARMING_BYTES = 100_000, 8 << 20
_PREFIX = "learned-"


def discard_learned(settings: Settings) -> None:
    """For daemons that are not running."""
    for path in settings.state_dir.glob(f"daemon-*/{_PREFIX}*"):
        path.unlink(missing_ok=True)


class Era(NamedTuple):
    """What is learned holds for one database, until a client is forgotten."""

    seed: int
    erasures: int

    @property
    def name(self) -> str:
        return f"{self.seed:x}-{self.erasures}"


class Learning:
    """The era is None while the database has not been reached."""

    def __init__(self, directory: Path, predictor: Predictor, database: Database) -> None:
        self._directory, self._predictor, self._database = directory, predictor, database
        self._era: str | None = None

    def restore(self, settings: Settings, era: Era | None) -> None:
        """Blocks. Call it before the predictor is in use."""
        self._era = era.name if era else None
        if settings.prefetch.strategy != "budget":
            return
        for path in self._directory.glob(_PREFIX + (self._era or "*")):
            try:
                self._predictor.restore(path.read_bytes())
            except (OSError, ValueError) as error:
                log.warning("%s: %s; learning from the history instead", path, error)
            else:
                self._era = path.name.removeprefix(_PREFIX)
                return
        # The log has the redirects that the history lacks, but it also has the forgotten clients.
        recent = _end_of_log(settings) if era and not era.erasures else []
        self._warm(self._predictor, recent)

    async def enter(self, settings: Settings, era: Era | None) -> None:
        if era is None or era.name == self._era:
            return
        if self._era and settings.prefetch.strategy == "budget":
            afresh = Predictor(settings, RuleBook())
            await asyncio.to_thread(self._warm, afresh, [])
            self._predictor.restore(await asyncio.to_thread(afresh.snapshot))
            log.info("a client was forgotten: learned afresh from the history")
        self._era = era.name
        await self.save()

    async def save(self) -> None:
        """Raises OSError."""
        pieces = []
        for piece in self._predictor.snapshot_pieces():
            pieces.append(piece)
            await asyncio.sleep(0)
        if self._era:
            await asyncio.to_thread(self._write, self._directory / f"{_PREFIX}{self._era}", pieces)

    def _write(self, path: Path, pieces: list[bytes]) -> None:
        for other in set(self._directory.glob(f"{_PREFIX}*")) - {path}:
            other.unlink(missing_ok=True)
        if pieces:
            with replacing(path) as file:
                file.writelines(pieces)

    def _warm(self, predictor: Predictor, recent: list[Request]) -> None:
        """From the history up to the `recent` lines, and then from those."""
        before = recent[0].time if recent else math.inf
        try:
            for request in latest_requests(self._database, _WARMING_REQUESTS):
                if request.time < before:
                    predictor.observe(request, act=False)
        except StoreError as error:
            log.warning("the budget strategy starts with no history: %s", error)
        # Stored names may be hashed, and then one person would count as two.
        predictor.forget_clients()
        for request in recent:
            predictor.observe(request, act=False)


def _end_of_log(settings: Settings) -> list[Request]:
    try:
        with settings.squid.access_log.open("rb") as file:
            if file.seek(max(0, file.seek(0, os.SEEK_END) - _WARMING_BYTES)):
                file.readline(_WARMING_BYTES)
            lines = LineBuffer().feed(file.read(_WARMING_BYTES))
    except OSError:
        return []
    return OwnLines(settings).split(Parser(settings.squid.log_format).parse(lines))[0]
