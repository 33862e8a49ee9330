"""Deletes what is older than `mining.history`, and lets it be read again once that is longer."""

import sqlalchemy as sa

from prefetchd.store import history, retention, sources
from prefetchd.store.database import Database, read_state
from prefetchd.store.tables import REQUEST_TABLES, access_log, log_source, request_variant, store_state

_LONGEST_REQUEST = 3600  # seconds by which a request is taken to begin before its line, at most

_pruned_before = store_state.c.pruned_before_ms


def prune(database: Database, kept: float | None) -> int:
    """Delete what began more than `kept` seconds before the newest request. Counts the served requests."""
    with database.reading() as connection:
        cutoff = retention.oldest_kept_ms(history.newest_start_ms(connection), kept)
        oldest = (connection.scalar(sa.select(sa.func.min(table.c.start_ms))) for table in REQUEST_TABLES)
        if not any(start is not None and start < cutoff for start in oldest):
            return 0
    # This comes first, so that no copy of a log brings back what a killed run had deleted.
    with database.writing() as connection:
        further = sa.func.coalesce(_pruned_before, 0) < cutoff
        connection.execute(store_state.update().where(further).values(pruned_before_ms=cutoff))
    deleted = {table: history.delete(database, table, table.c.start_ms < cutoff) for table in REQUEST_TABLES}
    history.delete(database, request_variant, request_variant.c.start_ms < cutoff)
    return deleted[access_log]


def reopen_logs(database: Database, kept: float | None) -> None:
    """Forget the positions in the logs that have more to give than when they were read."""
    with database.writing() as connection:
        cutoff = retention.oldest_kept_ms(history.newest_start_ms(connection), kept)
        if read_state(connection).next_id == 1:
            sources.reopen(connection, sa.true())  # no line gave a row, but other settings may
        elif cutoff < (pruned_before := connection.scalar(sa.select(_pruned_before)) or 0):
            began_early = log_source.c.first_time < pruned_before / 1000 + _LONGEST_REQUEST
            sources.reopen(connection, began_early & (log_source.c.last_time >= cutoff / 1000))
            connection.execute(store_state.update().values(pruned_before_ms=cutoff))
