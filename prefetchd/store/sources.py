"""Log positions, and the commit that moves one together with its rows."""

from collections.abc import Callable
from typing import NamedTuple

import sqlalchemy as sa

from prefetchd.store import bulk, variants
from prefetchd.store.database import Database, read_state
from prefetchd.store.overlap import without_copies
from prefetchd.store.rows import Columns
from prefetchd.store.tables import access_log, failed_request, log_source, partial_request, store_state


class LogSource(NamedTuple):
    """How far a file is stored. `head` and `tail` hash its first bytes and those before `position`."""

    node: str
    head: str
    position: int = 0
    tail: str = ""
    first_time: float = float("inf")
    last_time: float = 0.0
    id: int | None = None


class Overtaken(Exception):
    """Another process stored these lines first."""


def sources_starting_with(database: Database, node: str, head: str) -> list[LogSource]:
    with database.connection() as connection:
        return _starting_with(connection, node, head)


def _starting_with(connection: sa.Connection, node: str, head: str) -> list[LogSource]:
    query = sa.select(*(log_source.c[name] for name in LogSource._fields))
    query = query.where(log_source.c.node == node, log_source.c.head == head).order_by(log_source.c.position)
    return [LogSource(*row) for row in connection.execute(query)]


def is_finished(database: Database, node: str, signature: str) -> bool:
    query = sa.select(log_source.c.id).where(log_source.c.node == node, log_source.c.signature == signature)
    with database.connection() as connection:
        return connection.scalar(query) is not None


def mark_finished(database: Database, source: LogSource, signature: str) -> None:
    with database.writing() as connection:
        connection.execute(
            log_source.update().where(log_source.c.id == source.id).values(signature=signature)
        )


def commit_lines(
    database: Database,
    known: list[LogSource],
    moved: LogSource,
    learnable: Columns,
    failed: Columns,
    partial: Columns,
    complete: Callable[[Columns], None] | None = None,
) -> tuple[list[LogSource], LogSource, int]:
    """Store rows and the position after them, provided that the sources with this head are still `known`.

    `complete` may add columns to the learnable rows once they have ids. Returns the sources with this
    head, the one that moved, and the number of learnable rows stored.
    """
    with database.writing() as connection:
        if _starting_with(connection, moved.node, moved.head) != known:
            raise Overtaken
        values = {name: value for name, value in moved._asdict().items() if name != "id"}
        if moved.id is None:
            moved = moved._replace(
                id=connection.scalar(log_source.insert().values(values).returning(log_source.c.id))
            )
        else:
            connection.execute(log_source.update().where(log_source.c.id == moved.id).values(values))
        learnable = without_copies(connection, access_log, moved.id, learnable)
        failed = without_copies(connection, failed_request, moved.id, failed)
        partial = without_copies(connection, partial_request, moved.id, partial)
        if learnable:
            variants.store(connection, learnable)
        next_id = read_state(connection).next_id
        for table, columns in ((access_log, learnable), (failed_request, failed), (partial_request, partial)):
            if count := len(columns.get("start_ms", ())):
                columns |= {"id": range(next_id, next_id + count), "source_id": [moved.id] * count}
                next_id += count
                if complete and table is access_log:
                    complete(columns)
                bulk.insert(connection, table, columns)
        version = store_state.c.history_version + 1
        connection.execute(store_state.update().values(next_id=next_id, history_version=version))
        return _starting_with(connection, moved.node, moved.head), moved, len(learnable.get("start_ms", ()))
