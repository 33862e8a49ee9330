"""Copies a SQLite history into PostgreSQL, which other nodes may be using already.

The tables are found by their columns, so a new one needs no line here. Log positions travel with the rows,
under the name that this node has in the fleet, so that the logs are not stored again.
"""

from collections.abc import Callable, Iterator
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from prefetchd.columns import Coded, Requester
from prefetchd.config import Settings
from prefetchd.model import PrefetchdError, Progress, UsageError
from prefetchd.store import bulk, rules
from prefetchd.store.database import Database, read_state
from prefetchd.store.erasure import Forgotten
from prefetchd.store.keys import NodeKey
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.revisions import installed_schema
from prefetchd.store.rows import Columns
from prefetchd.store.tables import access_log, log_source, metadata, store_state

_COPIED_AT_ONCE = 20_000
_DEFAULT_NODE = "local"  # on SQLite
_REQUEST_IDS = ("id", "transaction_id")


class Transferred(NamedTuple):
    database: str
    copied: int  # requests
    skipped: int  # requests of a time for which the target has this node's history, or forgotten there


def transfer(path: Path, settings: Settings, on_progress: Progress = lambda *_: None) -> Transferred:
    """All or nothing. A second run copies nothing more."""
    if settings.database.sqlite_path:
        raise UsageError("database.url must name the PostgreSQL database to move to")
    path.open("rb").close()  # for the system's own words on a missing or barred file
    on_sqlite = settings.changed(database={"url": f"sqlite:///{quote(str(path.absolute()))}"})
    with Database(on_sqlite, upgrade=False) as database, database.connection() as connection:
        if installed_schema(connection).revision is None:
            raise PrefetchdError(f"{path}: not a database of prefetchd")
    with (
        Database(on_sqlite) as source,
        Database(settings) as target,
        target.training_lock(),
        source.reading() as old,
        target.writing() as new,
    ):
        total = rules.count_rows(old, access_log)
        copied = _Copy(old, new, settings).run(lambda done: on_progress("Copying", done, total))
    return Transferred(target.name, copied, total - copied)


class _Copy:
    def __init__(self, old: sa.Connection, new: sa.Connection, settings: Settings) -> None:
        self._old, self._new = old, new
        self._id_offset = read_state(new).next_id - 1
        names = set(old.scalars(sa.select(log_source.c.node)))
        # Several names mean that several Squids share the file, and the others keep theirs.
        self._old_name = names.pop() if len(names) == 1 else _DEFAULT_NODE
        self._node = settings.node_name
        NodeKey(settings.changed(node={"name": self._old_name})).verify(old)
        NodeKey(settings).verify(new)
        self._forgotten, self._pseudonyms = Forgotten.read(new), Pseudonyms(settings)
        self._source_ids: dict[int, int] = {}
        self._cut_at: dict[int, float] = {}

    def run(self, on_copied: Callable[[int], None]) -> int:
        is_new = not rules.count_rows(self._new, log_source)
        self._copy_sources()
        copied = 0
        for table in metadata.tables.values():
            if "source_id" in table.c:
                for columns in self._requests(table):
                    bulk.insert(self._new, table, columns)
                    if table is access_log:
                        on_copied(copied := copied + len(columns["id"]))
            elif table.name in rules.TABLES:
                # A fleet's rules stay until it trains again.
                if is_new:
                    self._new.execute(table.delete())
                    for columns in self._columns(sa.select(table)):
                        bulk.insert(self._new, table, columns)
            elif table not in (log_source, store_state):
                self._add_missing_rows(table)
        self._merge_state(is_new)
        return copied

    def _copy_sources(self) -> None:
        """A node may have run on PostgreSQL before the move. From its first line there, nothing is copied."""
        first_times = sa.select(log_source.c.node, sa.func.min(log_source.c.first_time))
        known_from = dict(self._new.execute(first_times.group_by(log_source.c.node)).all())
        for row in self._old.execute(sa.select(log_source).order_by(log_source.c.id)).mappings().all():
            values = self._renamed(row)
            old_id, limit = values.pop("id"), known_from.get(values["node"], float("inf"))
            if row["first_time"] < limit:
                insert = log_source.insert().values(values).returning(log_source.c.id)
                self._source_ids[old_id] = self._new.execute(insert).scalar_one()
                if row["last_time"] > limit:
                    self._cut_at[old_id] = limit

    def _requests(self, table: sa.Table) -> Iterator[Columns]:
        query = sa.select(table).where(table.c.source_id.in_(self._source_ids))
        for source_id, limit in self._cut_at.items():
            query = query.where((table.c.source_id != source_id) | (table.c.time_stamp < limit))
        for columns in self._columns(query):
            columns["source_id"] = [self._source_ids[old_id] for old_id in columns["source_id"]]
            for name in columns.keys() & _REQUEST_IDS:
                columns[name] = [old_id and old_id + self._id_offset for old_id in columns[name]]
            yield self._without_forgotten(columns)

    def _without_forgotten(self, columns: Columns) -> Columns:
        requesters = Coded.of(map(Requester, columns["ip_address"], columns["user_name"]))
        kept = self._forgotten.kept(np.array(columns["time_stamp"]), requesters, self._pseudonyms)
        return {name: list(compress(values, kept)) for name, values in columns.items()}

    def _add_missing_rows(self, table: sa.Table) -> None:
        if rows := [self._renamed(row) for row in self._old.execute(sa.select(table)).mappings()]:
            self._new.execute(postgresql.insert(table).on_conflict_do_nothing(), rows)

    def _merge_state(self, is_new: bool) -> None:
        # With the old seed, the files in state_dir stay valid.
        old, new = (each.execute(sa.select(store_state)).mappings().one() for each in (self._old, self._new))
        values = dict(old if is_new else new)
        values["next_id"] = old["next_id"] + self._id_offset
        for version in ("history_version", "rules_version"):
            values[version] = max(old[version], new[version]) + 1
        values["pruned_before_ms"] = max(old["pruned_before_ms"] or 0, new["pruned_before_ms"] or 0) or None
        self._new.execute(store_state.update().values(values))

    def _renamed(self, row: sa.RowMapping) -> dict[str, Any]:
        return dict(row) | ({"node": self._node} if row.get("node") == self._old_name else {})

    def _columns(self, query: sa.Select[*tuple[Any, ...]]) -> Iterator[Columns]:
        for rows in bulk.batches(self._old, query, _COPIED_AT_ONCE):
            yield dict(zip(query.selected_columns.keys(), zip(*rows, strict=True), strict=True))
