"""Log positions, and the commit that moves one together with its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from prefetchd.store import bulk, variants
from prefetchd.store.database import Database, read_state
from prefetchd.store.erasure import Forgotten
from prefetchd.store.keys import NodeKey
from prefetchd.store.overlap import Overlap
from prefetchd.store.rows import Rows, to_columns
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
    live_path: str | None = None


class Overtaken(Exception):
    """Another process stored these lines first, or forgot a client who may be among them."""


class Premises(NamedTuple):
    """What a reader went by. Its rows are committed only while all of it still holds."""

    known: list[LogSource]  # the sources with the file's head
    forgotten: Forgotten
    key: NodeKey


def read_premises(database: Database, key: NodeKey, head: str) -> Premises:
    with database.reading() as connection:
        key.verify(connection)
        return Premises(starting_with(connection, head, key.node), Forgotten.read(connection), key)


def starting_with(connection: sa.Connection, head: str, node: str | None = None) -> list[LogSource]:
    """Of one node, or of all."""
    query = sa.select(*(log_source.c[name] for name in LogSource._fields))
    query = query.where(log_source.c.head == head).order_by(log_source.c.position, log_source.c.id)
    return [LogSource(*row) for row in connection.execute(query) if node in (None, row.node)]


def ends_with_another_copy(database: Database, source: LogSource) -> bool:
    """Then the other may have claimed the rows of its last instant, and they would be matched twice."""
    other = log_source.c
    query = sa.select(other.id).where(
        other.node == source.node,
        other.last_time == source.last_time,
        other.live_path.is_(None),
        other.id != source.id,
    )
    with database.connection() as connection:
        return connection.scalar(query) is not None


def is_finished(database: Database, node: str, signature: str) -> bool:
    query = sa.select(log_source.c.id).where(log_source.c.node == node, log_source.c.signature == signature)
    with database.connection() as connection:
        return connection.scalar(query) is not None


def mark_finished(database: Database, source: LogSource, signature: str) -> None:
    with database.writing() as connection:
        unmoved = (log_source.c.id == source.id) & (log_source.c.position == source.position)
        connection.execute(log_source.update().where(unmoved).values(signature=signature))


def reopen(connection: sa.Connection, which: sa.ColumnElement[bool]) -> None:
    """Their files will be read again as new ones, and what is stored already be found by its content."""
    connection.execute(log_source.update().where(which).values(position=0, tail="", signature=None))


def commit_lines(
    database: Database,
    premises: Premises,
    moved: LogSource,
    learnable: Rows,
    failed: Rows,
    partial: Rows,
    complete: Callable[[Rows], None] | None = None,
    *,
    live: bool,
) -> tuple[Premises, LogSource, int]:
    """Store rows and the position after them, or raise Overtaken.

    `complete` may add columns to the learnable rows once they have ids. `live` lines were read at the log's
    own path. Returns the premises for the next commit, the source that moved, and the number of learnable
    rows stored.
    """
    known, forgotten, key = premises
    with database.writing() as connection:
        if (
            starting_with(connection, moved.head, key.node) != known
            or Forgotten.read(connection) != forgotten
        ):
            raise Overtaken
        if not key.verify(connection):
            key.record(connection)
        values = {name: value for name, value in moved._asdict().items() if name != "id"}
        if moved.id is None:
            moved = moved._replace(
                id=connection.scalar(log_source.insert().values(values).returning(log_source.c.id))
            )
        else:
            connection.execute(log_source.update().where(log_source.c.id == moved.id).values(values))
        overlap = Overlap(connection, moved.id, key.pseudonyms, forgotten.anybody_until, live=live)
        learnable, failed = overlap.new_rows(access_log, learnable), overlap.new_rows(failed_request, failed)
        partial = overlap.new_rows(partial_request, partial)
        if learnable:
            variants.store(connection, learnable["variant"], learnable["start_ms"])
        next_id = read_state(connection).next_id
        for table, rows in ((access_log, learnable), (failed_request, failed), (partial_request, partial)):
            if count := len(rows.get("start_ms", ())):
                rows |= {"id": next_id + np.arange(count), "source_id": np.full(count, moved.id)}
                next_id += count
                if complete and table is access_log:
                    complete(rows)
                bulk.insert(connection, table, to_columns(rows, table))
        version = store_state.c.history_version + 1
        connection.execute(store_state.update().values(next_id=next_id, history_version=version))
        known = starting_with(connection, moved.head, key.node)
        return premises._replace(known=known), moved, len(learnable.get("start_ms", ()))
