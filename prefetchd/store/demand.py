"""What clients asked for, whether or not they got it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.store import bulk, history, retention
from prefetchd.store.database import Database
from prefetchd.store.tables import access_log, failed_request, log_source


class DemandRow(NamedTuple):
    """The fields of a row of `newest_demand`."""

    start_ms: int
    url: str
    address: str
    user: str | None = None
    size: int | None = None
    origin_ms: int | None = None
    from_cache: bool = False
    failed: bool = False
    elsewhere: bool = False  # logged by another node of the fleet
    variant_id: int | None = None


def newest_demand(database: Database, settings: Settings, limit: int) -> Iterator[Sequence[Sequence[Any]]]:
    """Up to `limit` served requests and as many failed ones, in batches, newest first in each kind."""
    ours = sa.select(log_source.c.id).where(log_source.c.node == settings.node_name)
    served = access_log.c
    replies = served.size, served.origin_ms, served.from_cache, sa.literal(0)
    no_replies = sa.null(), sa.null(), sa.literal(0), sa.literal(1)
    with database.reading() as connection:
        newest = history.newest_start_ms(connection)
        earliest = retention.oldest_kept_ms(newest, settings.mining.history)
        latest = max(newest or 0, retention.present_ms())  # requests can fail long after the last one served
        for table, reply in ((access_log, replies), (failed_request, no_replies)):
            row = table.c
            query = (
                sa.select(row.start_ms, row.request_url, row.ip_address, row.user_name, *reply)
                .add_columns(row.source_id.not_in(ours), row.get("variant_id", sa.null()))
                .where(row.start_ms.between(earliest, latest))
                .order_by(row.start_ms.desc(), row.id.desc())
            )
            yield from bulk.batches(connection, query.limit(limit), 2000)
