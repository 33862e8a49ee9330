"""Deletes a client's rows, and keeps them from coming back.

Squid's logs still hold the lines, and a copy of a log can turn up at any time. So each forgotten name leaves
a salted hash, with the log time up to which its lines are passed over.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import sqlalchemy as sa

from prefetchd.columns import Array, Coded, Requester
from prefetchd.store import history, retention, variants
from prefetchd.store.database import Database, read_state
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.tables import REQUEST_TABLES, forgotten_client, log_source, request_variant, store_state

_NAMES_AT_ONCE = 10_000  # an address that was stored with its ports has thousands of spellings
_ANYBODY = "*"  # stands for those who were forgotten before names left a hash


class Forgotten(NamedTuple):
    until: dict[str, float]  # by the hash of a name

    @classmethod
    def read(cls, connection: sa.Connection) -> Self:
        rows = connection.execute(sa.select(forgotten_client))
        return cls({row.name_hash: row.until for row in rows})

    @property
    def anybody_until(self) -> float:
        return self.until.get(_ANYBODY, 0.0)

    def kept(self, times: Array, requesters: Coded[Requester], pseudonyms: Pseudonyms) -> Array:
        """Whether each line was not forgotten, under its names as logged or as stored."""
        # Or one erasure would have every client's names hashed in every later batch.
        if (later := times > max(self.until.values(), default=-math.inf)).all():
            return later
        salts = {name_hash.partition("-")[0] for name_hash in self.until} - {_ANYBODY}

        def until(requester: Requester) -> float:
            address, user = requester.address, requester.user
            return self._latest(salts, address, user, pseudonyms.address(address), pseudonyms.user(user))

        return times > requesters.array(until, float)

    def _latest(self, salts: set[str], *names: str | None) -> float:
        hashes = (_hash(salt, name) for salt in salts for name in set(names) if name)
        return max((self.until.get(name_hash, 0.0) for name_hash in hashes), default=0.0)


def _hash(salt: str, name: str) -> str:
    """With its salt, so that it still holds in another database."""
    return f"{salt}-{hashlib.sha256(f'{salt} {name}'.encode(errors='replace')).hexdigest()[:16]}"


def forget(
    database: Database, names: Sequence[str], spellings: Sequence[str] = (), at_least_until: float = 0.0
) -> int:
    """Delete the requests under `names`, as lines give them, or under other stored `spellings`.

    Returns how many there were.
    """
    stored = sorted({*names, *spellings})
    batches = [stored[first : first + _NAMES_AT_ONCE] for first in range(0, len(stored), _NAMES_AT_ONCE)]
    theirs = [
        (table, table.c.ip_address.in_(some) | table.c.user_name.in_(some))
        for table in REQUEST_TABLES
        for some in batches
    ]
    with database.reading() as connection:
        lasts = (sa.select(sa.func.max(table.c.time_stamp)).where(rows) for table, rows in theirs)
        until = max(
            at_least_until, _log_time(connection), *(connection.scalar(last) or 0.0 for last in lasts)
        )
    # This comes first: from here on, no writer can add what is about to be deleted.
    with database.writing() as connection:
        before, salt = Forgotten.read(connection), f"{read_state(connection).seed:x}"
        for name_hash in {_hash(salt, name) for name in names}:
            connection.execute(forgotten_client.delete().where(forgotten_client.c.name_hash == name_hash))
            latest = max(until, before.until.get(name_hash, 0.0))
            connection.execute(forgotten_client.insert().values(name_hash=name_hash, until=latest))
    deleted = sum(
        history.delete(database, table, rows & (table.c.time_stamp <= until)) for table, rows in theirs
    )
    history.delete(database, request_variant, variants.is_unused())  # rare headers can tell a person
    return deleted


def begin_era(database: Database) -> None:
    """Tell every daemon to drop what it has learned from live lines."""
    with database.writing() as connection:
        connection.execute(store_state.update().values(erasures=store_state.c.erasures + 1))


def _log_time(connection: sa.Connection) -> float:
    """How far the logs have been read, by their own clock. The client's later requests are stored again."""
    last = log_source.c.last_time
    read = connection.scalar(sa.select(sa.func.max(last)).where(last <= retention.present_ms() / 1000))
    return max(read or 0.0, (history.newest_start_ms(connection) or 0) / 1000)
