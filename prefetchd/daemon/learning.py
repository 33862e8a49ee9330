"""Keeps what the budget strategy has learned across restarts, and drops it when a client is forgotten."""

import asyncio
import logging
from pathlib import Path

from prefetchd.config import Settings
from prefetchd.files import replacing
from prefetchd.predict.predictor import Predictor
from prefetchd.predict.rulebook import RuleBook
from prefetchd.store.database import Database, StoreError
from prefetchd.store.history import latest_requests

log = logging.getLogger(__name__)

_WARMING_REQUESTS = 100_000
_PREFIX = "learned-"


def discard_learned(settings: Settings) -> None:
    """For daemons that are not running."""
    for path in settings.state_dir.glob(f"daemon-*/{_PREFIX}*"):
        path.unlink(missing_ok=True)


class Learning:
    """An era names a database and the erasures made in it; None while the database has not been reached."""

    def __init__(self, directory: Path, predictor: Predictor, database: Database) -> None:
        self._directory, self._predictor, self._database = directory, predictor, database
        self._era: str | None = None

    def restore(self, settings: Settings, era: str | None) -> None:
        """Blocks. Call it before the predictor is in use."""
        self._era = era
        if settings.prefetch.strategy != "budget":
            return
        for path in self._directory.glob(_PREFIX + (era or "*")):
            try:
                self._predictor.restore(path.read_bytes())
            except (OSError, ValueError) as error:
                log.warning("%s: %s; learning from the history instead", path, error)
            else:
                self._era = path.name.removeprefix(_PREFIX)
                return
        self._warm(self._predictor)

    async def enter(self, settings: Settings, era: str | None) -> None:
        if era in (None, self._era):
            return
        if self._era and settings.prefetch.strategy == "budget":
            afresh = Predictor(settings, RuleBook())
            await asyncio.to_thread(self._warm, afresh)
            self._predictor.restore(await asyncio.to_thread(afresh.snapshot))
            log.info("a client was forgotten: learned afresh from the history")
        self._era = era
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

    def _warm(self, predictor: Predictor) -> None:
        try:
            for request in latest_requests(self._database, _WARMING_REQUESTS):
                predictor.observe(request, act=False)
        except StoreError as error:
            log.warning("the budget strategy starts with no history: %s", error)
        # Stored names may be hashed, and then one person would count as two.
        predictor.forget_clients()
