"""Which schema a database has, and Alembic's way to the newest one."""

from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from prefetchd.store.tables import metadata, store_state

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
    from alembic import command
    from alembic.config import Config

    version_table = installed_schema(connection).version_table
    config = Config(attributes={"connection": connection, "version_table": version_table})
    config.set_main_option("script_location", str(migrations_directory()).replace("%", "%%"))
    command.upgrade(config, "head")


def migrations_directory() -> Path:
    """Inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "migrations" if (package / "migrations").is_dir() else package.parent / "migrations"
