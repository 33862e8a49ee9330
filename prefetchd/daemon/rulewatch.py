"""Notices newly published rules, and loads them off the event loop."""

import logging
import time
from collections.abc import Callable

from prefetchd.config import Settings
from prefetchd.daemon.learning import Era
from prefetchd.daemon.troubles import Part, Troubles
from prefetchd.predict.rulebook import RULES_A_URL, RuleBook
from prefetchd.store import rules
from prefetchd.store.database import Database, StoreError, read_state
from prefetchd.store.groups import ClientGroups

log = logging.getLogger(__name__)


class RuleWatch:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        troubles: Troubles,
        deliver: Callable[[RuleBook], object],
    ) -> None:
        self.count = 0
        self.era: Era | None = None
        self._settings = settings
        self.trained_at: float | None = None
        self.loaded_at: float | None = None
        self._database, self._troubles, self._deliver = database, troubles, deliver
        self._version: tuple[int, int] | None = None

    def reload(self, settings: Settings) -> None:
        self._settings, self._version = settings, None

    def step(self) -> None:
        try:
            state = self._database.state()
            self.era = Era(state.seed, state.erasures)
            if (state.seed, state.rules_version) != self._version:
                self._load()
        except StoreError as error:
            message = f"{error}. Prefetching goes on from the rules in memory."
            self._troubles.began(Part.DATABASE, message, "rules")
        else:
            self._troubles.ended(Part.DATABASE, "rules")

    def _load(self) -> None:
        with self._database.reading() as connection:
            state = read_state(connection)
            book = RuleBook(rules.url_facts(connection), rules.ranked_rules(connection, most=RULES_A_URL))
            if self._settings.mining.by_group:
                groups = ClientGroups(self._settings)
                theirs = {
                    name: rules.ranked_rules(connection, most=RULES_A_URL, group=name)
                    for name in groups.names
                }
                book.add_groups(theirs, groups.of)
        self._deliver(book)
        self._version = state.seed, state.rules_version
        self.count, self.trained_at, self.loaded_at = len(book), state.trained_at, time.time()
        if state.trained_at is None:
            log.info("no rules yet: run `prefetchd train`, or set mining.retrain_every")
        else:
            log.info("loaded %d rules", len(book))
