"""Connections, transactions and schema upgrades."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.files import Busy, locked, open_private, private_directory
from prefetchd.model import PrefetchdError
from prefetchd.store.postgresql import encoding_obstacle, postgresql_engine
from prefetchd.store.revisions import Installed, installed_schema, known_revisions, upgrade_schema
from prefetchd.store.sqlite_file import WORKING_ROOM, Replacement, Reserve
from prefetchd.store.tables import REVISION, store_state

_UPGRADE_LOCK, _TRAINING_LOCK = 0x70666401, 0x70666402
_POSTGRESQL_DISK_FULL = "53100"
_SQLITE_SETUP = "page_size = 16384", "auto_vacuum = INCREMENTAL", "journal_mode = WAL"


class StoreError(PrefetchdError):
    """The database is locked, full, damaged or out of reach. Trying again may help."""


class DiskFull(StoreError):
    def __init__(self, name: object) -> None:
        super().__init__(f"{name}: the disk is full. Shorten mining.history, or free some room")


class NewerDatabase(PrefetchdError):
    """A later release wrote this database."""


class Era(NamedTuple):
    """What a daemon learns holds for one database, until a client is forgotten."""

    seed: int
    erasures: int

    @property
    def name(self) -> str:
        return f"{self.seed:x}-{self.erasures}"


class State(NamedTuple):
    seed: int
    next_id: int
    history_version: int
    rules_version: int
    erasures: int
    trained_at: float | None

    @property
    def era(self) -> Era:
        return Era(self.seed, self.erasures)


def read_state(connection: sa.Connection) -> State:
    return State(*connection.execute(sa.select(*(store_state.c[name] for name in State._fields))).one())


class Database:
    """Connects, and creates or upgrades the schema, at first use. `patience` is the wait for a lock."""

    def __init__(
        self, settings: Settings, patience: float = 60, *, create: bool = True, upgrade: bool = True
    ) -> None:
        self.path = settings.database.sqlite_path
        if self.path and not create and not self.path.exists():
            raise PrefetchdError(
                f"{self.path}: no database yet. Run `prefetchd train`, or check database.url."
            )
        if self.path:
            self.name = str(self.path)
            self._engine = _sqlite_engine(self.path, patience)
        else:
            self._engine, self.name = postgresql_engine(settings.database.url, patience)
        self._ready = not upgrade
        self.reserve = Reserve(self.path) if self.path else None
        self._replacement = Replacement(self.path, self._close) if self.path else None
        self._grown_to = 0  # bytes

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.dispose()
        if self.reserve and self._grown_to:
            self.reserve.hold(self._grown_to)  # less is needed, now that the file has caught up

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent snapshot."""
        with self.connection() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.path else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction, with no other writer at work."""
        with self.connection() as connection:
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if self.path else "SELECT 1 FROM store_state FOR UPDATE"
            )
            before = _sqlite_bytes(connection) if self.reserve else 0
            yield connection
            if self.reserve and (after := _sqlite_bytes(connection)) != before:
                if not self.reserve.hold(after):
                    raise DiskFull(self.name)
                self._grown_to = after
            connection.commit()

    def state(self) -> State:
        with self.connection() as connection:
            return read_state(connection)

    @contextmanager
    def training_lock(self) -> Iterator[None]:
        busy = f"{self.name}: another training run is at work"
        with self.connection() as connection:
            if self.path:
                with locked(self.path.with_name(f"{self.path.name}.lock"), busy=busy, like=self.path):
                    yield
                return
            # Held by an open transaction, since a pooler keeps nothing longer than that in one session.
            if not connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(_TRAINING_LOCK))):
                raise Busy(busy)
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            try:
                yield
            finally:
                with suppress(sa.exc.DBAPIError):  # a lost connection has let go already
                    connection.rollback()

    @contextmanager
    def connection(self) -> Iterator[sa.Connection]:
        if self._replacement and self._replacement.under_way():
            raise StoreError(f"{self.name}: the file was replaced or deleted while it was in use")
        try:
            if not self._ready:
                self._prepare()
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, self._engine.dialect.loaded_dbapi.Error) as error:
            # The driver's own message: SQLAlchemy's repeats the statement and its values.
            original = getattr(error, "orig", error)
            if self._is_full(original):
                raise DiskFull(self.name) from error
            cause = str(original).strip().partition("\n")[0]
            raise StoreError(f"{self.name}: {cause}") from error

    def _is_full(self, error: object) -> bool:
        if not self.reserve:
            return getattr(error, "sqlstate", None) == _POSTGRESQL_DISK_FULL
        name = getattr(error, "sqlite_errorname", "")
        # With no room for its shared memory, SQLite reports an error of input or output.
        return name == "SQLITE_FULL" or (
            name.startswith("SQLITE_IOERR") and self.reserve.free_bytes() < WORKING_ROOM
        )

    def _close(self) -> None:
        self._engine.dispose()
        self._ready, self._grown_to = False, 0

    def _prepare(self) -> None:
        if self.path and not self.path.exists():
            try:
                private_directory(self.path.parent)
                os.close(open_private(self.path))
            except OSError as error:
                raise StoreError(f"{self.name}: cannot create the database: {error.strerror}") from None
        with self._engine.connect() as connection:
            if (installed := installed_schema(connection)).revision != REVISION:
                self._check_upgradable(connection, installed)
                self._upgrade(connection)
        if self._replacement:
            self._replacement.note_opened()
        self._ready = True

    def _check_upgradable(self, connection: sa.Connection, installed: Installed) -> None:
        if installed.revision is not None and installed.revision not in known_revisions():
            raise NewerDatabase(
                f"{self.name}: schema {installed.revision} is from a newer prefetchd "
                f"(this one knows up to {REVISION}). It was left untouched; upgrade prefetchd."
            )
        if installed.taken:
            raise StoreError(
                f"{self.name}: another application has tables named {', '.join(installed.taken)}. "
                "Give prefetchd a database or a schema of its own."
            )
        if installed.revision is None and not self.path and (obstacle := encoding_obstacle(connection)):
            raise StoreError(f"{self.name}: {obstacle.cause}. {obstacle.cure}")

    def _upgrade(self, connection: sa.Connection) -> None:
        if self.path:
            with locked(self.path.with_name(f"{self.path.name}.setup"), like=self.path):
                for statement in (*(f"PRAGMA {each}" for each in _SQLITE_SETUP), "BEGIN IMMEDIATE"):
                    connection.exec_driver_sql(statement)
        else:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_UPGRADE_LOCK)))
        upgrade_schema(connection)
        connection.commit()


def _sqlite_bytes(connection: sa.Connection) -> int:
    """With what still lies in the write-ahead log."""
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(connection.exec_driver_sql(query).scalar_one())


def _sqlite_engine(path: Path, patience: float) -> sa.Engine:
    # With isolation_level None the driver leaves BEGIN to us, and so schema changes are transactional.
    options = {"timeout": patience, "isolation_level": None}
    engine = sa.create_engine(sa.URL.create("sqlite", database=str(path)), connect_args=options)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        # A power cut can cost the last commits, but then it takes their log position with them.
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA cache_size = -16384")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine
