"""Whether the database and the working files can be used, and how old the rules are."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.doctor.log import own_user_name
from prefetchd.model import PrefetchdError
from prefetchd.report.figures import duration
from prefetchd.store.database import Database, read_state
from prefetchd.store.keys import NodeKey, WrongKey
from prefetchd.store.postgresql import obstacles
from prefetchd.store.revisions import installed_schema
from prefetchd.store.rules import count_rows
from prefetchd.store.tables import REVISION, ass_rule, ass_rule_max

_OLD_RULES = 2 * 86400
_TRAIN = "Run `prefetchd train` as the daemon's user."
_UNTRAINED = Finding("rules", Level.WARN, "none yet", f"{_TRAIN} New package jobs and video need none.")


def check_storage(settings: Settings) -> Iterator[Finding]:
    path = settings.database.sqlite_path
    for needed in (path, path.parent) if path else ():
        if fault := _unwritable("database", needed):
            yield fault
            return
    if fault := _unwritable("state", settings.state_dir):
        yield fault
    if path and not path.exists():
        yield Finding("database", Level.OK, f"{path} can be created")
        yield _UNTRAINED
        return
    try:
        with Database(settings, patience=2, upgrade=False) as database, database.reading() as connection:
            yield from _contents(database, connection, settings)
    except PrefetchdError as error:
        cure = "Check database.url, and that the server runs and knows this user."
        if path:
            cure = "Check database.url. A damaged file can be moved away; `prefetchd train` makes a new one."
        yield Finding("database", Level.FAIL, str(error), cure)


def _unwritable(check: str, path: Path) -> Finding | None:
    # Path.exists raises where a folder may not be entered.
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110
    if nearest != path and not nearest.is_dir():
        return Finding(check, Level.FAIL, f"{nearest} is not a folder", "Choose another path in the config.")
    if os.access(nearest, os.R_OK | os.W_OK):
        return None
    cure = (
        "Run doctor as the daemon's user. If this is that user, give it a folder of its own: "
        "see database.url and node.state_dir."
    )
    return Finding(check, Level.FAIL, f"{own_user_name()} may not write to {nearest}", cure)


def _contents(database: Database, connection: sa.Connection, settings: Settings) -> Iterator[Finding]:
    revision, _, taken = installed_schema(connection)
    schemas = f"{database.name} has schema {revision}, and this release uses {REVISION}"
    if revision and revision > REVISION:
        yield Finding("database", Level.FAIL, schemas, "Upgrade prefetchd.")
        return
    if taken:
        message = f"{database.name}: another application has tables named {', '.join(taken)}"
        yield Finding("database", Level.FAIL, message, "Give prefetchd a database or a schema of its own.")
        return
    if not database.path and (found := list(obstacles(connection, changes_schema=revision != REVISION))):
        causes, cures = zip(*found, strict=True)
        yield Finding("database", Level.FAIL, f"{database.name}: {'; '.join(causes)}", " ".join(cures))
        return
    if revision is None:
        yield Finding("database", Level.OK, f"{database.name} answers, and has no tables yet")
        yield _UNTRAINED
        return
    if revision < REVISION:
        yield Finding("database", Level.WARN, schemas, "The next `prefetchd train` or `run` upgrades it.")
        return
    try:
        NodeKey(settings).verify(connection)
    except WrongKey as error:
        cause, _, cure = str(error).partition(". ")
        yield Finding("database", Level.FAIL, cause, f"{cure}.")
        return
    if database.path and database.path.stat().st_mode & 0o004:
        message = f"every user may read the browsing history in {database.name}"
        yield Finding("database", Level.WARN, message, f"chmod 600 {database.name}")
    else:
        yield Finding("database", Level.OK, f"{database.name} answers")
    yield _rules(connection, settings)


def _rules(connection: sa.Connection, settings: Settings) -> Finding:
    trained_at = read_state(connection).trained_at
    if trained_at is None:
        return _UNTRAINED
    age = max(0.0, time.time() - trained_at)
    message = f"{count_rows(connection, ass_rule):,}, trained {duration(age)} ago"
    if age > max(_OLD_RULES, 2 * (settings.mining.retrain_every or 0)):
        cure = f"{_TRAIN} Then enable prefetchd-train.timer, or set mining.retrain_every."
        return Finding("rules", Level.WARN, message, cure)
    if not count_rows(connection, ass_rule_max):
        cure = "Wait for more traffic. `prefetchd inspect` shows how much of the log can be helped."
        return Finding("rules", Level.WARN, f"{message}; none can fire", cure)
    return Finding("rules", Level.OK, message)
