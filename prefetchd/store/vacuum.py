"""What follows a deletion: giving its room back, and wiping its traces."""

from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from prefetchd.store.database import Database, DiskFull, StoreError
from prefetchd.store.tables import REQUEST_TABLES

_READERS_WAIT_MS = 10_000
_INCREMENTAL = 2
_FEWEST_PAGES = 4
_WRITTEN_A_PAGE = 4  # moving one page changes its parent and the maps too


def make_room(database: Database) -> None:
    """Enough for one small deletion on a full disk."""
    if database.reserve:
        database.reserve.release()
        with suppress(DiskFull), database.connection() as connection:
            _empty_wal(connection)


def shrink(database: Database) -> None:
    """Make the room of deleted rows usable again, needing next to none for it."""
    with database.connection() as connection:
        if not database.reserve:
            _vacuum_postgresql(database, connection)
            return
        if _pragma(connection, "auto_vacuum") != _INCREMENTAL:
            if _pragma(connection, "freelist_count"):
                with suppress(sa.exc.OperationalError):  # a file from before that mode, and too little room
                    _rewrite(connection)
        else:
            page = _pragma(connection, "page_size")
            while _empty_wal(connection) and _pragma(connection, "freelist_count"):
                pages = max(_FEWEST_PAGES, database.reserve.free_bytes() // page // _WRITTEN_A_PAGE)
                # As a script, since the driver would otherwise stop after the first page.
                connection.connection.executescript(f"PRAGMA incremental_vacuum({pages})")
        if _empty_wal(connection):
            database.reserve.hold(0)


def scrub(database: Database) -> None:
    """Leave no trace of deleted rows in SQLite's files. PostgreSQL's are the server's business."""
    if database.path:
        with database.connection() as connection:
            _rewrite(connection)
            if not _empty_wal(connection):
                raise StoreError(
                    f"{database.name}: the rows are deleted, but another program is reading the database and "
                    "keeps their old pages in its files. Close that program, and run this command again."
                )


def _vacuum_postgresql(database: Database, connection: sa.Connection) -> None:
    """An index lists its emptied pages as free once a later transaction has ended. That list needs room."""
    connection.commit()
    driver: Any = connection.connection.driver_connection
    connection.detach()  # it must not go back to the pool in this mode
    driver.autocommit = True
    vacuum = f"VACUUM {', '.join(table.name for table in REQUEST_TABLES)}"
    # An open transaction puts that off until the first vacuum has made the room.
    with database.connection() as later:
        later.execute(sa.select(sa.func.txid_current()))
        driver.execute(vacuum)
    for statement in ("SELECT txid_current()", vacuum):
        driver.execute(statement)


def _rewrite(connection: sa.Connection) -> None:
    connection.exec_driver_sql(f"PRAGMA auto_vacuum = {_INCREMENTAL}")
    connection.exec_driver_sql("VACUUM")


def _empty_wal(connection: sa.Connection) -> bool:
    """False if a reader is in the way. Writers wait meanwhile, so this does not wait for long."""
    patience = _pragma(connection, "busy_timeout")
    _pragma(connection, f"busy_timeout = {min(patience, _READERS_WAIT_MS)}")
    try:
        return not _pragma(connection, "wal_checkpoint(TRUNCATE)")
    finally:
        _pragma(connection, f"busy_timeout = {patience}")


def _pragma(connection: sa.Connection, text: str) -> int:
    return int(connection.exec_driver_sql(f"PRAGMA {text}").scalar_one())
