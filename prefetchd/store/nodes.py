"""The names that logs are stored under. A node is known by its logs, so its history can follow a new name."""

import sqlalchemy as sa

from prefetchd.store import history
from prefetchd.store.database import Database
from prefetchd.store.keys import NodeKey
from prefetchd.store.tables import log_source


def node_names(connection: sa.Connection) -> list[str]:
    return sorted(connection.scalars(sa.select(log_source.c.node).distinct()))


def rename_node(database: Database, old_name: str, key: NodeKey) -> None:
    """To the name that `key` is for."""
    with database.writing() as connection:
        connection.execute(log_source.update().where(log_source.c.node == old_name).values(node=key.node))
        key.inherit(connection, old_name)
        history.note_change(connection)
