"""Starts the daemon's parts, reloads them and stops them."""

import asyncio
import gc
import logging
import signal
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefetchd.config import Settings
from prefetchd.daemon import systemd
from prefetchd.daemon.archiver import Archiver
from prefetchd.daemon.health import Component, Health
from prefetchd.daemon.memory import Memory
from prefetchd.daemon.pipeline import Pipeline
from prefetchd.daemon.retrain import retrain
from prefetchd.daemon.rulewatch import RuleWatch
from prefetchd.daemon.saved import Saved
from prefetchd.daemon.watch.observer import Observer
from prefetchd.daemon.watch.server import StatusServer
from prefetchd.daemon.worker import Worker
from prefetchd.logs.formats import Parser
from prefetchd.logs.tail import Tail
from prefetchd.model import PrefetchdError
from prefetchd.predict.predictor import Predictor
from prefetchd.predict.rulebook import RuleBook
from prefetchd.state.journal import Journal
from prefetchd.store.database import Database

log = logging.getLogger(__name__)

_NEED_RESTART = (
    ("squid", "access_log"),
    ("database", "url"),
    ("node", "name"),
    ("node", "state_dir"),
    ("status", "listen"),
)
_SAVE_EVERY = 5
_ROTATION_GRACE = 3  # seconds for which the log may be missing without a word
_LAST_STORING = 3  # seconds


def run(load: Callable[[], Settings], config: Path | None) -> None:
    """Until SIGTERM or SIGINT. `load` reads the settings, at the start and on SIGHUP."""
    settings = load()
    with Database(settings, patience=2) as database, Saved(settings).only_daemon():
        try:
            asyncio.run(Daemon(settings, database, load, config).run())
        except ExceptionGroup as failures:
            if isinstance(first := failures.exceptions[0], PrefetchdError):
                raise first from None
            raise


class Daemon:
    def __init__(
        self, settings: Settings, database: Database, load: Callable[[], Settings], config: Path | None
    ) -> None:
        self.settings = settings
        self.health = Health()
        self.predictor = Predictor(settings, RuleBook())
        journal = Journal(settings)
        self.pipeline = Pipeline(settings, self.predictor, journal, self.health)
        self.memory = Memory(Saved(settings), database, self.predictor, self.pipeline.counts, self.health)
        self.archiver = Archiver(settings, database, journal, self.health)
        self.rules = RuleWatch(
            settings, database, self.health, self._deliver_rules, lambda: self.pipeline.counts["lines"]
        )
        self._storing = Worker("store", self.archiver.step, 0.5)
        self._watching = Worker("rules", self._follow_rules, 1.0)
        self._observer = Observer(self, database)
        self._load, self._config = load, config
        self._stop, self._hangup = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._loop.add_signal_handler(signal.SIGTERM, self._stop.set)
        self._loop.add_signal_handler(signal.SIGINT, self._stop.set)
        self._loop.add_signal_handler(signal.SIGHUP, self._hangup.set)
        async with Tail(self.settings.squid.access_log) as self.tail:
            await asyncio.to_thread(self._prepare)
            await self._observer.save()
            server = StatusServer(self, self._observer)
            async with server, asyncio.TaskGroup() as group, self.pipeline.dispatcher:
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
        await self.memory.save(self.settings, self.rules.era, last=True)
        await self._observer.save(running=False)
        log.info("stopped")

    def _prepare(self) -> None:
        self.rules.step()
        self.memory.restore(self.settings, self.rules.era)
        self._observer.restore()
        self._observer.load_best_rules()

    def _follow_rules(self) -> None:
        self.rules.step()
        self._observer.load_best_rules()

    def _announce(self) -> None:
        gc.freeze()  # the libraries' objects are here to stay; walking them would stall the loop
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
            self.predictor.advance(time.time())
            self.pipeline.dispatcher.drop_stale()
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
            await asyncio.sleep(_SAVE_EVERY)
            await self.memory.save(self.settings, self.rules.era)
            await self._observer.save()

    async def _retrain(self) -> None:
        await self._storing.stepped.wait()
        tried_at = 0.0
        while True:
            # By the rules' own age, so that restarts and the other nodes of a fleet count.
            every = self.settings.mining.retrain_every
            if every and time.time() - max(tried_at, self.rules.trained_at or 0) >= every:
                await retrain(self._config)
                tried_at = time.time()
                self._watching.wake()
            await asyncio.sleep(1)

    async def _reload(self) -> None:
        while await self._hangup.wait():
            self._hangup.clear()
            systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                settings = self._keeping_fixed_keys(self._load())
                Parser(settings.squid.log_format)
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
