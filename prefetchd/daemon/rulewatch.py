"""Notices newly published rules, and loads them off the event loop."""

import logging
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

from prefetchd.config import Settings
from prefetchd.daemon.health import Component, Health
from prefetchd.model import counted
from prefetchd.predict.rulebook import RuleBook, most_followers
from prefetchd.report.status import BestRule
from prefetchd.store import rules
from prefetchd.store.database import Database, Era, StoreError, read_state
from prefetchd.store.groups import ClientGroups

log = logging.getLogger(__name__)

T = TypeVar("T")

_BEST_SHOWN = 10
_ROWS_A_STEP = 200
_WORK, _REST = 0.003, 0.006  # seconds


class RuleWatch:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        health: Health,
        deliver: Callable[[RuleBook], object],
        lines_read: Callable[[], int],
    ) -> None:
        self.count = 0
        self.era: Era | None = None
        self._settings, self._lines_read = settings, lines_read
        self.trained_at: float | None = None
        self.best: list[BestRule] = []  # loaded ahead of time, so that no page waits for the database
        self._database, self._health, self._deliver = database, health, deliver
        self._version: tuple[int, int] | None = None

    def reload(self, settings: Settings) -> None:
        self._settings, self._version = settings, None

    def step(self) -> None:
        try:
            state = self._database.state()
            if (state.seed, state.rules_version) != self._version:
                self._load()
            self.era = state.era  # after the rules, which a new era must not inherit
        except StoreError as error:
            message = f"{error}. Prefetching goes on from the rules in memory."
            self._health.failed(Component.DATABASE, message, "rules")
        else:
            self._health.recovered(Component.DATABASE, "rules")

    def _load(self) -> None:
        with self._database.reading() as connection:
            state = read_state(connection)
            most = most_followers(self._settings)
            ranked = rules.ranked_rules(connection, most=most)
            book = RuleBook(self._paced(rules.url_facts(connection)), self._paced(ranked), most)
            book.add_items(
                dict(self._paced(rules.newest_urls(connection))),
                self._paced(rules.url_facts(connection, of_items=True)),
                self._paced(rules.ranked_rules(connection, most=most, of_items=True)),
            )
            best = [
                BestRule.model_validate(rule._asdict())
                for rule in rules.strongest_rules(connection, _BEST_SHOWN)
            ]
            if self._settings.mining.by_group:
                groups = ClientGroups(self._settings)
                theirs = {
                    name: rules.ranked_rules(connection, most=most, group=name) for name in groups.names
                }
                book.add_groups(theirs, groups.of)
        self._deliver(book)
        self._version = state.seed, state.rules_version
        self.count, self.trained_at, self.best = len(book), state.trained_at, best
        if state.trained_at is None:
            log.info("no rules yet: run `prefetchd train`, or set mining.retrain_every")
        else:
            log.info("loaded %s", counted(len(book), "rule"))

    def _paced(self, rows: Iterator[T]) -> Iterator[T]:
        """While lines are coming in, rest most of the time: the live path shares the interpreter."""
        lines, began = self._lines_read(), time.monotonic()
        while some := list(islice(rows, _ROWS_A_STEP)):
            yield from some
            if time.monotonic() - began > _WORK:
                before, lines = lines, self._lines_read()
                if lines != before:
                    time.sleep(_REST)
                began = time.monotonic()
