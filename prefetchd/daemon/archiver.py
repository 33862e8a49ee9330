"""Stores the log as it grows.

The log itself is the queue: while the database is away this falls behind, holding nothing in memory, and
afterwards it carries on from the committed position, through rotated and compressed files if need be.
"""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from prefetchd.config import Settings
from prefetchd.daemon.health import Component, Health
from prefetchd.logs.rotation import HeldFiles, identity, rotated_files
from prefetchd.model import PrefetchdError
from prefetchd.state.directory import Kind, StateDir
from prefetchd.state.journal import Journal
from prefetchd.store.database import Database, DiskFull, NewerDatabase, State, StoreError
from prefetchd.store.keys import WrongKey
from prefetchd.training.ingest import Ingester, NothingParses, Stored
from prefetchd.training.retention import expire, free_room

log = logging.getLogger(__name__)

_SETTLED = 10  # seconds without a write after which a rotated file is taken to be whole
_EXPIRE_EVERY = 3600
_FREE_ROOM_EVERY = 60
_RETRY_AFTER = 2


class _OutOfTime(Exception):
    pass


class Archiver:
    def __init__(self, settings: Settings, database: Database, journal: Journal, health: Health) -> None:
        self.settings = settings
        self.stop_by: float | None = None  # on the monotonic clock
        self._database, self._journal, self._health = database, journal, health
        self._held = HeldFiles(settings.squid.access_log)
        self._in_use: Settings | None = None
        self._stored = Stored()
        self._state: State | None = None  # as of the last step
        self._seen: dict[tuple[int, int], tuple[int, int, bool]] = {}
        self._not_before: dict[tuple[int, int], float] = {}
        self._damaged: set[tuple[int, int]] = set()
        self._retry_at = self._free_room_at = 0.0
        self._expire_at = time.monotonic() + _EXPIRE_EVERY

    @property
    def stored(self) -> int:
        return self._stored.requests

    @property
    def _stopping(self) -> bool:
        return self.stop_by is not None

    def step(self) -> None:
        # Before anything can fail: a file held open outlives its deletion. The tail reports a bad path.
        with suppress(OSError):
            self._held.refresh()
        if time.monotonic() < self._retry_at and not self._stopping:
            return
        try:
            self._follow_database()
            self._follow_settings()
            self._store_files()
            self._follow_database()  # so that a restore shows even if it undoes only this step
            if time.monotonic() > self._expire_at:
                with suppress(OSError):
                    expire(self._database, self.settings)
                self._expire_at = time.monotonic() + _EXPIRE_EVERY
        except (StoreError, WrongKey) as error:
            if isinstance(error, DiskFull) and time.monotonic() >= self._free_room_at:
                self._free_room_at, self._expire_at = time.monotonic() + _FREE_ROOM_EVERY, 0.0
                with suppress(StoreError, OSError):
                    if free_room(self._database, self.settings):
                        self._free_room_at = 0.0  # it gets somewhere, so it need not wait
            message = f"{error}. Prefetching goes on, and the lines wait in the log."
            self._health.failed(Component.DATABASE, message, "archiver")
            self._retry_at = time.monotonic() + _RETRY_AFTER
        except _OutOfTime:
            pass
        else:
            self._health.recovered(Component.DATABASE, "archiver")

    def _follow_settings(self) -> None:
        settings = self.settings
        if self._in_use is not settings:
            self._free_room_at = 0.0
            if self._in_use and self._in_use.mining.history != settings.mining.history:
                self._expire_at = 0.0
            self._ingester = Ingester(
                self._database,
                settings,
                journal=self._journal,
                stored=self._stored,
                on_progress=self._check_time,
            )
            self._in_use, self._seen, self._not_before = settings, {}, {}
        self._ingester.key.require(self._database)

    def _follow_database(self) -> None:
        """Notice what was done to it behind our back."""
        state = self._database.state()
        before, self._state = self._state or state, state
        went_back = state.seed != before.seed or state.history_version < before.history_version
        if went_back:
            log.warning(
                "%s is a restored or a new database: storing again what the logs still hold. "
                "Repeat each `prefetchd forget` that came after it.",
                self._database.name,
            )
            self._in_use = None  # which starts over
        # On PostgreSQL, `forget` may have run on another node.
        if went_back or (state.era != before.era and not self._database.path):
            with suppress(OSError):
                StateDir(self.settings).erase(
                    *(kind for kind in Kind if kind.personal and kind is not Kind.CHECKPOINT)
                )

    def _check_time(self, *_: object) -> None:
        if self.stop_by is not None and time.monotonic() > self.stop_by:
            raise _OutOfTime

    def _store_files(self) -> None:
        present = set()
        for file, live in self._files():
            status = os.fstat(file.fileno())
            present.add(key := identity(status))
            finished = not live and time.time() - status.st_mtime > _SETTLED
            state = status.st_size, status.st_mtime_ns, finished
            # The last step before a stop cannot leave anything for later.
            due = self._stopping or time.monotonic() >= self._not_before.get(key, 0)
            if self._seen.get(key) != state and due:
                self._store(file, key, finished)
                self._seen[key] = state
        self._seen = {key: state for key, state in self._seen.items() if key in present}
        self._not_before = {key: at for key, at in self._not_before.items() if key in present}
        self._held.release_deleted()

    def _files(self) -> Iterator[tuple[BinaryIO, bool]]:
        held = self._held.files()
        try:
            rotated = rotated_files(self.settings.squid.access_log)
        except OSError:
            rotated = []
        for path in rotated:
            with suppress(FileNotFoundError, PermissionError, IsADirectoryError), path.open("rb", 0) as file:
                yield file, False
        for other in held:
            yield other, other is held[-1]

    def _store(self, file: BinaryIO, key: tuple[int, int], finished: bool) -> None:
        began, lines = time.thread_time(), self._stored.lines
        try:
            self._ingester.store_file(file, str(file.name), finished=finished)
        except NothingParses:
            pass  # the live path says so
        except (StoreError, NewerDatabase, WrongKey):
            raise
        except (PrefetchdError, OSError) as error:
            # An archive that is still being written looks truncated.
            if finished and key not in self._damaged:
                self._damaged.add(key)
                log.warning("%s", error)
        if self._stored.lines == lines:
            # Bad lines are read again each time the file grows, which must not take the whole core.
            self._not_before[key] = time.monotonic() + 4 * (time.thread_time() - began)
