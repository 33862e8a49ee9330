"""Connections to PostgreSQL, direct or through a pooler, and what a server must grant.

Nothing here outlives a transaction: no setting, lock or prepared statement. In transaction mode a pooler
may give the next transaction another session.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from prefetchd.model import PrefetchdError, UsageError
from prefetchd.store.tables import metadata

_URL = re.compile(r"postgresql://(?P<login>[^:/]*(?::[^@]*)?@)?(?P<hosts>[^/?]*)/?(?P<rest>.*)")
_DEFAULTS = {
    "application_name": "prefetchd",
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "30",
    "tcp_user_timeout": "30000",
}
_OUR_TABLES = "FROM pg_class WHERE relname = ANY(:tables) AND pg_table_is_visible(oid)"


class Obstacle(NamedTuple):
    cause: str
    cure: str


def postgresql_engine(text: str, patience: float) -> tuple[sa.Engine, str]:
    """The engine, and a name for it that is safe to print."""
    parts = _URL.match(text)
    assert parts, "the settings allow no other scheme"
    try:
        # SQLAlchemy is the more lenient about passwords, but only libpq knows lists of hosts and sockets.
        url = sa.make_url(f"postgresql+psycopg://{parts['login'] or ''}/{parts['rest']}")
        options = _DEFAULTS | _host_options(parts["hosts"]) | dict(url.query)
        if isinstance(host := options.get("host", ""), tuple) or "," in host:
            options.setdefault("target_session_attrs", "read-write")  # pass over the standbys
        if "," in host and "," not in options.get("port", ","):  # SQLAlchemy wants a port for each host
            options["port"] = ",".join(str(options["port"]) for _ in str(host).split(","))
        engine = sa.create_engine(
            url.set(query=options), pool_pre_ping=True, connect_args={"prepare_threshold": None}
        )
    except (ValueError, sa.exc.ArgumentError):
        raise UsageError("database.url: must look like postgresql://user:password@host:5432/name") from None
    except ImportError:
        raise PrefetchdError(
            'PostgreSQL needs its driver: pip install ".[postgres]" in the source folder'
        ) from None

    @sa.event.listens_for(engine, "begin")
    def limit_waiting(connection: sa.Connection) -> None:
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = {round(patience * 1000)}")

    return engine, f"postgresql://{parts['hosts'].rpartition('@')[2]}/{url.database or ''}"


def _host_options(hosts: str) -> dict[str, str]:
    from psycopg import ProgrammingError, conninfo

    try:
        options = conninfo.conninfo_to_dict(f"postgresql://{hosts}")
    except ProgrammingError as error:
        raise ValueError from error
    return {key: str(value) for key, value in options.items()}


def encoding_obstacle(connection: sa.Connection) -> Obstacle | None:
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding in ("UTF8", "SQL_ASCII"):  # the latter stores any bytes as they come
        return None
    return Obstacle(
        f"its encoding is {encoding}, which cannot hold every URL",
        "Make a new database with: createdb --encoding UTF8 --template template0",
    )


def obstacles(connection: sa.Connection, *, changes_schema: bool) -> Iterator[Obstacle]:
    """What would stop this role from training here. Nothing is written to find out."""

    def ask(query: str) -> list[str]:
        return list(connection.scalars(sa.text(query), {"tables": list(metadata.tables)}))

    [role] = ask("SELECT quote_ident(current_user)")
    if obstacle := encoding_obstacle(connection):
        yield obstacle
    if ask("SHOW transaction_read_only") == ["on"]:
        yield Obstacle(
            f"it is read-only for {role}",
            "Name the primary server in database.url, and turn default_transaction_read_only off.",
        )
    if changes_schema:
        if not ask("SELECT 1 WHERE has_schema_privilege(current_schema(), 'CREATE')"):
            [schema] = ask("SELECT quote_ident(coalesce(current_schema(), 'public'))")
            yield Obstacle(
                f"{role} may not create tables", f"GRANT USAGE, CREATE ON SCHEMA {schema} TO {role};"
            )
        if names := ask(f"SELECT relname {_OUR_TABLES} AND NOT pg_has_role(relowner, 'USAGE') ORDER BY 1"):
            yield Obstacle(
                f"{role} does not own {', '.join(names)}, and so cannot upgrade them",
                "Run `prefetchd train` once as their owner.",
            )
    rights = ("SELECT", "INSERT", "UPDATE", "DELETE")
    granted = " AND ".join(f"has_table_privilege(oid, '{right}')" for right in rights)
    if names := ask(f"SELECT relname {_OUR_TABLES} AND NOT ({granted}) ORDER BY 1"):
        yield Obstacle(
            f"{role} may not change all of the tables",
            f"GRANT {', '.join(rights)} ON {', '.join(names)} TO {role};",
        )
    if ask("SELECT 1 WHERE NOT has_sequence_privilege(to_regclass('log_source_id_seq'), 'USAGE, UPDATE')"):
        yield Obstacle(f"{role} may not number log files", f"GRANT USAGE ON log_source_id_seq TO {role};")
