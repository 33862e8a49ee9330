"""Starts the daemon's parts, reloads them and stops them."""

import asyncio
import logging
import signal
import socket
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from prefetchd.config import Settings
from prefetchd.daemon import systemd
from prefetchd.daemon.archiver import Archiver
from prefetchd.daemon.checkpoint import Checkpoint
from prefetchd.daemon.health import Component, Health
from prefetchd.daemon.pipeline import Pipeline
from prefetchd.daemon.retrain import Retrainer
from prefetchd.daemon.rulewatch import RuleWatch
from prefetchd.daemon.watch.recorder import Recorder
from prefetchd.daemon.watch.server import StatusServer
from prefetchd.daemon.watch.snapshot import StatusSnapshot, shown
from prefetchd.daemon.worker import Worker
from prefetchd.files import Busy
from prefetchd.logs.formats import Parser
from prefetchd.logs.tail import Tail
from prefetchd.model import PrefetchdError
from prefetchd.predict.rulebook import RuleBook
from prefetchd.report.status import Status
from prefetchd.sources import new_predictor
from prefetchd.state.directory import Kind, StateDir
from prefetchd.state.journal import Journal
from prefetchd.store.database import Database, StoreError
from prefetchd.store.keys import NodeKey

log = logging.getLogger(__name__)

_NEED_RESTART = (
    ("squid", "access_log"),
    ("database", "url"),
    ("node", "name"),
    ("node", "state_dir"),
    ("status", "listen"),
)
_SAVE_EVERY, _CHART_EVERY = 0.5, 5
_RECENT_SHOWN = 20
_ROTATION_GRACE = 3  # seconds for which the log may be missing without a word
_LAST_STORING = 3  # seconds


def run(load: Callable[[], Settings]) -> None:
    """Until SIGTERM or SIGINT. `load` reads the settings, at the start and on SIGHUP."""
    settings = load()
    with Database(settings, patience=2) as database, _only_daemon(settings):
        with suppress(StoreError):  # the archiver checks again once the database is back
            NodeKey(settings).require(database)
        try:
            asyncio.run(Daemon(settings, database, load).run())
        except ExceptionGroup as failures:
            if isinstance(first := failures.exceptions[0], PrefetchdError):
                raise first from None
            raise


@contextmanager
def _only_daemon(settings: Settings) -> Iterator[None]:
    state = StateDir(settings)
    busy = f"{settings.squid.access_log.resolve()}: another prefetchd daemon is already following this log"
    with ExitStack() as stack:
        if sys.platform == "linux":
            # An abstract socket's name also stops a daemon that has another database.
            claim = stack.enter_context(socket.socket(socket.AF_UNIX))
            try:
                claim.bind(f"\0prefetchd-{state.log_id}")
            except OSError:
                raise Busy(busy) from None
        with state.lock(Kind.COUNTERS, busy=busy):
            yield


class Daemon:
    def __init__(self, settings: Settings, database: Database, load: Callable[[], Settings]) -> None:
        self.settings = settings
        self.health = Health()
        self.predictor = new_predictor(settings, RuleBook(), reads_documents=True)
        journal = Journal(settings)
        self.pipeline = Pipeline(settings, self.predictor, journal, self.health)
        self._state = StateDir(settings)
        self.checkpoint = Checkpoint(
            self._state,
            database,
            self.predictor,
            self.pipeline.counts,
            self.health,
            self.pipeline.dispatcher.scheduler,
        )
        self.archiver = Archiver(settings, database, journal, self.health)
        self.rules = RuleWatch(
            settings, database, self.health, self._deliver_rules, lambda: self.pipeline.counts["lines"]
        )
        self._storing = Worker("store", self.archiver.step, 0.5)
        self._watching = Worker("rules", self.rules.step, 1.0)
        self._load = load
        self._stop, self._hangup = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._loop.add_signal_handler(signal.SIGTERM, self._stop.set)
        self._loop.add_signal_handler(signal.SIGINT, self._stop.set)
        self._loop.add_signal_handler(signal.SIGHUP, self._hangup.set)
        async with Tail(self.settings.squid.access_log) as self.tail:
            await asyncio.to_thread(self._prepare)
            self._recorder = Recorder(self._state, self.snapshot().status)
            await self._recorder.save(self.snapshot().status)
            server = StatusServer(self.snapshot, self._recorder.timeline)
            async with server, asyncio.TaskGroup() as group, self.pipeline:
                jobs: dict[str, Callable[[], Coroutine[Any, Any, None]]] = {
                    "tail": lambda: self.pipeline.follow(self.tail),
                    "rules": self._watching.run,
                    "tick": self._tick,
                    "save": self._save,
                    "reload": self._reload,
                    "retrain": self._retrain,
                }
                tasks = [group.create_task(job(), name=name) for name, job in jobs.items()]
                storing = group.create_task(self._storing.run(), name="store")
                self._announce()
                await self._stop.wait()
                systemd.notify("STOPPING=1")
                for task in tasks:
                    task.cancel()
                self.archiver.stop_by = time.monotonic() + _LAST_STORING
                self._storing.stop()
                await asyncio.wait([storing], timeout=_LAST_STORING + 1)
                storing.cancel()
        await self.checkpoint.save(self.settings, self.rules.era, last=True)
        await self._recorder.save(self.snapshot().status, running=False)
        log.info("stopped")

    def snapshot(self) -> StatusSnapshot:
        settings, counts, dispatcher = self.settings, dict(self.pipeline.counts), self.pipeline.dispatcher
        decisions = self.predictor.recent
        status = Status(
            source="daemon",
            running=True,
            time=time.time(),
            since=self.checkpoint.since,
            node=settings.node_name,
            log=str(settings.squid.access_log.absolute()),
            proxy=settings.squid.proxy_name,
            strategy=settings.prefetch.strategy,
            dry_run=settings.prefetch.dry_run,
            troubles={component.value: message for component, message in self.health.failures.items()},
            rules=self.rules.count,
            trained_at=self.rules.trained_at,
            log_lag_seconds=self.pipeline.lag,
            queue_depth=dispatcher.queued,
            lines={"read": counts.pop("lines"), **counts},
            totals=self.predictor.totals.to_dict(),
            best_rules=self.rules.best,
            recent=list(map(shown, decisions[:_RECENT_SHOWN])),
        )
        stored, behind = self.archiver.stored, self.tail.bytes_behind
        return StatusSnapshot(
            settings.status,
            status,
            stored,
            behind,
            dispatcher.in_flight,
            self.predictor.threshold,
            decisions,
            self.predictor.source_names,
        )

    def _prepare(self) -> None:
        self.rules.step()
        self.checkpoint.restore(self.settings, self.rules.era)

    def _announce(self) -> None:
        prefetch = self.settings.prefetch
        mode = "dry run, sending nothing" if prefetch.dry_run else f"through {self.settings.squid.proxy_name}"
        log.info("following %s, strategy %s, %s", self.tail.path, prefetch.strategy, mode)
        systemd.notify("READY=1")

    def _deliver_rules(self, book: RuleBook) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self.predictor.set_rules, book)

    async def _tick(self) -> None:
        readable_at = float("-inf")
        while True:
            systemd.notify("WATCHDOG=1")
            self.pipeline.tick()
            if (error := self.tail.error) is None:
                readable_at = time.monotonic()
                self.health.recovered(Component.LOG)
            elif time.monotonic() - readable_at > _ROTATION_GRACE:
                cure = " Is this user in Squid's group, proxy?" if isinstance(error, PermissionError) else ""
                self.health.failed(
                    Component.LOG, f"{self.tail.path}: {error.strerror}.{cure} Waiting for it."
                )
            await asyncio.sleep(min(1.0, systemd.watchdog_period() or 1.0))

    async def _save(self) -> None:
        while True:
            for _ in range(round(_CHART_EVERY / _SAVE_EVERY)):
                await asyncio.sleep(_SAVE_EVERY)
                await self.checkpoint.save(self.settings, self.rules.era)
            await self._recorder.save(self.snapshot().status)

    async def _retrain(self) -> None:
        await self._storing.stepped.wait()
        retrainer = Retrainer()
        while True:
            if retrainer.is_due(self.settings.mining.retrain_every, self.rules.trained_at):
                await retrainer.run(self.settings)
                self._watching.wake()
            await asyncio.sleep(1)

    async def _reload(self) -> None:
        while await self._hangup.wait():
            self._hangup.clear()
            systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                settings = self._keeping_fixed_keys(self._load())
                Parser.of(settings)
            except PrefetchdError as error:
                log.error("not reloaded, and the old settings stay: %s", error)
            else:
                self.settings = self.archiver.settings = settings
                await self.pipeline.reconfigure(settings)
                log.info("reloaded the settings")
            self.rules.reload(self.settings)
            self._watching.wake()
            systemd.notify("READY=1")

    def _keeping_fixed_keys(self, settings: Settings) -> Settings:
        old = self.settings.status
        if old.token and not settings.status.token and settings.status.listen != old.listen:
            # The old address stays open until the restart, so its token stays too.
            settings = settings.changed(status={"token": old.token})
        for section, key in _NEED_RESTART:
            running = getattr(getattr(self.settings, section), key)
            if getattr(getattr(settings, section), key) != running:
                log.warning("%s.%s changes only at a restart", section, key)
                settings = settings.changed(**{section: {key: running}})
        return settings
