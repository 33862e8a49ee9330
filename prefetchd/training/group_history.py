"""The history of each named group of clients, for `mining.by_group`."""

from collections.abc import Callable, Iterator

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.mining.arrays import places_in
from prefetchd.store import history
from prefetchd.store.groups import ClientGroups


def rows_by_group(
    connection: sa.Connection, every_row: Callable[[], Iterator[Array]], settings: Settings
) -> Iterator[tuple[str, Iterator[Array]]]:
    groups = ClientGroups(settings)
    if not (settings.mining.by_group and groups.names):
        return

    examples: dict[int, int] = {}
    for rows in every_row():
        keys, firsts = np.unique(_who(rows), return_index=True)
        examples.update(zip(keys.tolist(), rows["id"][firsts].tolist(), strict=True))
    addresses, users = (
        history.values_by_id(connection, c, list(examples.values())) for c in ("ip_address", "user_name")
    )
    names = dict(zip(examples, map(groups.of, addresses, users), strict=True))
    for name in groups.names:
        members = np.array(sorted(key for key, group in names.items() if group == name), np.uint64)
        yield name, _among(every_row(), members)


def _who(rows: Array) -> Array:
    """One key for a user at an address, since either can decide the group."""
    keys: Array = rows["client"] * np.uint64(31) + rows["address"]
    return keys


def _among(pieces: Iterator[Array], members: Array) -> Iterator[Array]:
    return (rows.compress(places_in(members, _who(rows)) >= 0) for rows in pieces)
