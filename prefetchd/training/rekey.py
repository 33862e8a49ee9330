"""Puts this node's history under the `privacy.client_key` that is set now, or under none."""

from typing import NamedTuple

from prefetchd.config import Settings
from prefetchd.model import UsageError, counted
from prefetchd.store import history, sources
from prefetchd.store.database import Database
from prefetchd.store.keys import NodeKey
from prefetchd.store.tables import REQUEST_TABLES, log_source
from prefetchd.training.forget import clear_traces, store_waiting_lines
from prefetchd.training.renaming import follow_new_name


class Rekeyed(NamedTuple):
    hashed: int
    deleted: int
    stored: int
    warnings: list[str]


def rekey(database: Database, settings: Settings, *, delete_hashed: bool) -> Rekeyed:
    """A hash cannot be turned into another key's, so such rows are deleted and read again from the logs."""
    key, deleted = NodeKey(settings), 0
    with database.training_lock():
        follow_new_name(database, settings.squid.access_log, key)
        with database.writing() as connection:
            if key.node in key.unreadable_nodes(connection)[0]:
                for table in REQUEST_TABLES:
                    deleted += connection.execute(table.delete().where(key.rows(table, hashed=True))).rowcount
                if deleted and not delete_hashed:
                    raise UsageError(
                        f"{counted(deleted, 'request is', 'requests are')} hashed under another key, and "
                        "cannot be converted. With --delete-hashed they are deleted, and read again as far "
                        "as Squid's logs go back."
                    )
                sources.reopen(connection, log_source.c.node == key.node)
                history.note_change(connection)
            key.record(connection)
        hashed, next_id = key.hash_clear_rows(database), database.state().next_id
        warnings = store_waiting_lines(database, settings) + clear_traces(database, settings)
        return Rekeyed(hashed, deleted, database.state().next_id - next_id, warnings)
