"""Which `privacy.client_key` each node stores its clients under.

Under another key a command would miss the stored rows, and add new ones that nobody can find again.
"""

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.model import UsageError
from prefetchd.store import history
from prefetchd.store.database import Database
from prefetchd.store.privacy import HASHED, Pseudonyms
from prefetchd.store.tables import REQUEST_TABLES, log_source, node_key

_NO_KEY, _UNKNOWN_KEY = "", "?"  # the latter for rows that were hashed before keys were recorded
_HASHED_AT_ONCE = 10_000


class WrongKey(UsageError):
    pass


class NodeKey:
    """A first key needs no ceremony: rows in clear can be found under any."""

    def __init__(self, settings: Settings) -> None:
        self.node = settings.node_name
        self.pseudonyms = Pseudonyms(settings)
        self._has_met_a_key = False
        self._check = self.pseudonyms.key_check() if self.pseudonyms.enabled else _NO_KEY

    def verify(self, connection: sa.Connection) -> bool:
        """Raises WrongKey. Says whether the key is on record already."""
        checks = _checks(connection)
        if (stored := checks.get(self.node)) is None and self._has_met_a_key:
            fits = self._check in checks.values()  # the node was renamed, and this process has the old name
        elif stored is None:
            # A new node may bring a key of its own, but not be the only one without.
            fits = self.pseudonyms.enabled or not checks or _NO_KEY in checks.values()
        else:
            # A key that `rekey` has removed is not put back by a process that still runs with it.
            fits = stored == self._check if self._has_met_a_key else self._opens(stored)
        self._has_met_a_key |= stored not in (None, _NO_KEY, _UNKNOWN_KEY)
        if not fits:
            fault = (
                "is not the database's key"
                if self.pseudonyms.enabled
                else "is not set, but the database has one"
            )
            raise WrongKey(
                f"privacy.client_key {fault}. Use the service's, from its config or its "
                "PREFETCHD_PRIVACY_CLIENT_KEY. To change or remove the key, run `prefetchd rekey`"
            )
        return stored == self._check

    def require(self, database: Database) -> None:
        """Verify the key, and put it on record if it is the first."""
        with database.connection() as connection:
            recorded = self.verify(connection)
        if not recorded:
            with database.writing() as connection:
                self.verify(connection)
                self.record(connection)
            self._has_met_a_key = self.pseudonyms.enabled

    def record(self, connection: sa.Connection, check: str | None = None) -> None:
        connection.execute(node_key.delete().where(node_key.c.node == self.node))
        connection.execute(node_key.insert().values(node=self.node, key_check=check or self._check))

    def inherit(self, connection: sa.Connection, old_name: str) -> None:
        """Rows that were stored under the node's old name are still under the key that it had then."""
        old_check = _checks(connection).get(old_name, _NO_KEY)
        connection.execute(node_key.delete().where(node_key.c.node == old_name))
        if not self._opens(old_check):
            self.record(connection, old_check)
        elif not self.verify(connection):
            self.record(connection)

    def unreadable_nodes(self, connection: sa.Connection) -> tuple[list[str], int]:
        """The nodes whose clients are under other keys, and the number of all nodes."""
        checks = _checks(connection)
        return sorted(node for node, check in checks.items() if not self._opens(check)), len(checks)

    def rows(self, table: sa.Table, *, hashed: bool) -> sa.ColumnElement[bool]:
        """This node's rows that are hashed, or those in clear."""
        ours = sa.select(log_source.c.id).where(log_source.c.node == self.node)
        is_hashed = table.c.ip_address.startswith(HASHED)
        return table.c.source_id.in_(ours) & (is_hashed if hashed else ~is_hashed)

    def hash_clear_rows(self, database: Database) -> int:
        """Returns how many there were."""
        return sum(self._hash(database, table) for table in REQUEST_TABLES) if self.pseudonyms.enabled else 0

    def _hash(self, database: Database, table: sa.Table) -> int:
        row, names, done, last = table.c, self.pseudonyms, 0, 0
        clear = sa.select(row.id, row.ip_address, row.user_name).where(self.rows(table, hashed=False))
        while True:
            with database.writing() as connection:
                some = clear.where(row.id > last).order_by(row.id).limit(_HASHED_AT_ONCE)
                if not (found := connection.execute(some).all()):
                    return done
                connection.execute(
                    table.update().where(row.id == sa.bindparam("row")),
                    [
                        {"row": n, "ip_address": names.address(a), "user_name": names.user(u)}
                        for n, a, u in found
                    ],
                )
                history.note_change(connection)
            done, last = done + len(found), found[-1].id

    def _opens(self, stored: str) -> bool:
        return stored in (_NO_KEY, self._check) or (stored == _UNKNOWN_KEY and self.pseudonyms.enabled)


def _checks(connection: sa.Connection) -> dict[str, str]:
    return {row.node: row.key_check for row in connection.execute(sa.select(node_key))}
