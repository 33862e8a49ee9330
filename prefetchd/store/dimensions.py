"""Who made stored requests, and through which node."""

from collections.abc import Sequence

import sqlalchemy as sa

from prefetchd.store.history import values_by_id
from prefetchd.store.tables import log_source


def origins(connection: sa.Connection, ids: Sequence[int]) -> list[tuple[str, str | None, str]]:
    """The address, user name and node of each row named."""
    nodes = {row.id: row.node for row in connection.execute(sa.select(log_source.c.id, log_source.c.node))}
    columns = (values_by_id(connection, name, ids) for name in ("ip_address", "user_name", "source_id"))
    return [(address, user, nodes[source]) for address, user, source in zip(*columns, strict=True)]
