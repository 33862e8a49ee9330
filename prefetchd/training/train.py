"""One training run: store, prune, count, publish."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from prefetchd.config import Settings
from prefetchd.model import Progress
from prefetchd.store import pruning, rules
from prefetchd.store.database import Database
from prefetchd.store.keys import NodeKey
from prefetchd.store.rows import Columns
from prefetchd.training.counting import Counted, count_history
from prefetchd.training.derive import rule_tables
from prefetchd.training.ingest import Ingester, Stored
from prefetchd.training.labeller import Labeller
from prefetchd.training.retention import expire, with_room


class Trained(NamedTuple):
    database: str
    stored: Stored
    pruned: int
    transactions: int
    days_counted: int
    days_reused: int
    rows: dict[str, int]  # of each table
    seconds: float
    gap: float  # the seconds of pause that ended a transaction


def train(settings: Settings, logs: Sequence[Path], on_progress: Progress = lambda *_: None) -> Trained:
    """With no `logs`, reads the configured log and its rotated files."""
    began = time.monotonic()
    for path in logs:
        if str(path) != "-":
            path.stat()  # a mistyped name fails before any work is done
    with Database(settings) as database:
        work = partial(_train, database, settings, logs, Stored(), on_progress)
        trained, pruned = with_room(database, settings, work, again="-" not in map(str, logs))
    return trained._replace(pruned=trained.pruned + pruned, seconds=time.monotonic() - began)


def _train(
    database: Database, settings: Settings, logs: Sequence[Path], stored: Stored, on_progress: Progress
) -> Trained:
    with database.training_lock():
        NodeKey(settings).require(database)
        pruning.reopen_logs(database, settings.mining.history)
        labeller = Labeller(settings, database.state().seed)
        ingester = Ingester(
            database,
            settings,
            may_fork=True,
            stored=stored,
            prepare=labeller.prepare,
            complete=labeller.complete,
            on_progress=lambda name, done, total: on_progress(f"Reading {name}", done, total),
        )
        for path in logs:
            ingester.store_path(path)
        if not logs:
            ingester.store_configured_log()
        pruned = expire(database, settings)
        return publish_rules(database, settings, on_progress)._replace(stored=stored, pruned=pruned)


def publish_rules(database: Database, settings: Settings, on_progress: Progress = lambda *_: None) -> Trained:
    """Publish the rules of the history as it stands. The caller holds the training lock."""
    counted = count_history(database, settings, lambda done, total: on_progress("Counting", done, total))
    on_progress("Publishing", 0, None)
    rows = {"access_log": counted.requests, **rules.publish(database, _all_tables(counted, settings))}
    transactions = counted.everybody.frequent.transactions
    days = counted.days_counted, counted.days_reused
    return Trained(database.name, Stored(), 0, transactions, *days, rows, 0.0, counted.gap_ms / 1000)


def _all_tables(counted: Counted, settings: Settings) -> Iterator[tuple[str, Columns]]:
    yield from rule_tables(counted.everybody, settings)
    for name, group in counted.groups.items():
        for table, part in rule_tables(group, settings):
            if table == "ass_rule":
                yield "group_rule", part | {"client_group": [name] * len(part["place"])}
