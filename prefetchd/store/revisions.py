"""Which schema a database has, and Alembic's way to the newest one."""

import secrets
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from prefetchd.store.tables import REVISION, metadata, store_state

_USUAL_TABLE, _SPARE_TABLE = "alembic_version", "prefetchd_version"


class Installed(NamedTuple):
    revision: str | None  # None while we have no tables there
    version_table: str
    taken: list[str]  # another application's tables under names that we need


def installed_schema(connection: sa.Connection) -> Installed:
    """Another application may use Alembic in this database. Its version table is then left to it."""
    inspector = sa.inspect(connection)
    tables = set(inspector.get_table_names())
    if store_state.name in tables:
        for name in (_SPARE_TABLE, _USUAL_TABLE):
            if name in tables:
                return Installed(connection.scalar(sa.text(f"SELECT version_num FROM {name}")), name, [])
    # Those tables span the whole search path, but a name is taken only where we would create it.
    nearest = tables.intersection(inspector.get_table_names(inspector.default_schema_name))
    version_table = _SPARE_TABLE if _USUAL_TABLE in tables else _USUAL_TABLE
    return Installed(None, version_table, sorted(nearest.intersection(metadata.tables)))


def known_revisions() -> set[str]:
    from alembic.script import ScriptDirectory

    return {script.revision for script in ScriptDirectory(migrations_directory()).walk_revisions()}


def upgrade_schema(connection: sa.Connection) -> None:
    """Within the caller's transaction."""
    installed = installed_schema(connection)
    # Only the migrations know PostgreSQL's covering indexes.
    if installed.revision is None and connection.dialect.name == "sqlite":
        _create_schema(connection, installed.version_table)
    else:
        run_migrations(connection, installed.version_table)


def _create_schema(connection: sa.Connection, version_table: str) -> None:
    """A new database has nothing to migrate, and loading Alembic adds a fifth to a small first `train`."""
    metadata.create_all(connection, checkfirst=False)
    counters = {"next_id": 1, "history_version": 0, "rules_version": 0, "erasures": 0}
    connection.execute(store_state.insert().values(seed=secrets.randbits(63), **counters))
    version = sa.Table(
        version_table, sa.MetaData(), sa.Column("version_num", sa.String(32), primary_key=True)
    )
    version.create(connection, checkfirst=False)
    connection.execute(version.insert().values(version_num=REVISION))


def run_migrations(connection: sa.Connection, version_table: str = _USUAL_TABLE) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection, "version_table": version_table})
    config.set_main_option("script_location", str(migrations_directory()).replace("%", "%%"))
    command.upgrade(config, "head")


def migrations_directory() -> Path:
    """Inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "migrations" if (package / "migrations").is_dir() else package.parent / "migrations"
