"""Reading, relabelling and deleting stored requests."""

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from prefetchd.mining.partial_reads import READING_MS
from prefetchd.model import DAY_MS, Request
from prefetchd.store import bulk, retention, vacuum
from prefetchd.store.database import Database, DiskFull
from prefetchd.store.rows import Columns, restored
from prefetchd.store.tables import access_log, partial_request, request_variant, store_state

_DELETED_AT_ONCE, _FETCHED_AT_ONCE = 200_000, 2000

_log = access_log.c


def newest_start_ms(connection: sa.Connection) -> int | None:
    latest = sa.select(_log.start_ms).order_by(_log.start_ms.desc()).limit(retention.SAMPLE)
    believable = latest.where(_log.start_ms <= retention.latest_believable_ms())
    return retention.newest_ms(connection.scalars(believable).all() or connection.scalars(latest).all())


def oldest_start_ms(connection: sa.Connection) -> int | None:
    oldest: int | None = connection.scalar(sa.select(sa.func.min(_log.start_ms)))
    return oldest


def day_digests(connection: sa.Connection) -> dict[int, tuple[int, int]]:
    """The count and the sum of the ids of each UTC day's requests. Ids only grow, so any change shows."""
    digests: dict[int, tuple[int, int]] = {}
    day = -1
    while True:
        start = connection.scalar(
            sa.select(sa.func.min(_log.start_ms)).where(_log.start_ms >= (day + 1) * DAY_MS)
        )
        if start is None:
            return digests
        day = start // DAY_MS
        digests[day] = _digest(connection, day)


def updated_digests(
    connection: sa.Connection, earlier: dict[int, tuple[int, int]], since_id: int
) -> dict[int, tuple[int, int]] | None:
    """`day_digests` from an earlier result, if rows were only added from `since_id` on, or pruned."""
    if (oldest := oldest_start_ms(connection)) is None:
        return {}
    digests = {day: digest for day, digest in earlier.items() if day > oldest // DAY_MS}
    day = (_log.start_ms // DAY_MS).label("day")
    added = sa.select(day, sa.func.count(), sa.func.sum(_log.id)).where(_log.id >= since_id).group_by("day")
    for number, count, total in connection.execute(added):
        before = digests.get(number, (0, 0))
        digests[number] = before[0] + count, before[1] + int(total)
    digests[oldest // DAY_MS] = _digest(connection, oldest // DAY_MS)
    # An old id can only have gone, so the same count means the same rows.
    stored = connection.scalar(sa.select(sa.func.count()).select_from(access_log))
    return dict(sorted(digests.items())) if stored == sum(count for count, _ in digests.values()) else None


def _digest(connection: sa.Connection, day: int) -> tuple[int, int]:
    count, total = connection.execute(sa.select(sa.func.count(), sa.func.sum(_log.id)).where(_on(day))).one()
    return count, int(total)


def _on(day: int) -> sa.ColumnElement[bool]:
    return _log.start_ms.between(day * DAY_MS, (day + 1) * DAY_MS - 1)


def day_columns(connection: sa.Connection, day: int, names: Sequence[str]) -> Iterator[Columns]:
    """One day's requests in the order of their ids."""
    # "+ 0" keeps the planner from scanning the whole table for the sake of the order.
    query = sa.select(*(_log[name] for name in names)).where(_on(day)).order_by(_log.id + 0)
    for rows in bulk.batches(connection, query, 50_000):
        yield dict(zip(names, zip(*rows, strict=True), strict=True))


def values_by_id(connection: sa.Connection, column: str, ids: Sequence[int]) -> list[Any]:
    """`column` of each row named, or None for a row that is gone."""
    found: dict[int, Any] = {}
    query = sa.select(_log.id, _log[column]).where(_log.id.in_(sa.bindparam("ids", expanding=True)))
    ordered = sorted(ids)
    for first in range(0, len(ordered), _FETCHED_AT_ONCE):
        found.update(connection.execute(query, {"ids": ordered[first : first + _FETCHED_AT_ONCE]}).all())
    return list(map(found.get, ids))


def latest_requests(database: Database, count: int) -> Iterator[Request]:
    """The newest `count` requests, oldest first."""
    headers = request_variant.c
    rows_with_headers = sa.select(access_log, headers.accept_encoding, headers.accept).outerjoin(
        request_variant, headers.id == _log.variant_id
    )
    newest = rows_with_headers.order_by(_log.start_ms.desc()).limit(count).subquery()
    with database.reading() as connection:
        for rows in bulk.batches(
            connection, sa.select(newest).order_by(newest.c.time_stamp, newest.c.id), 2000
        ):
            yield from map(restored, rows)


def partial_urls(connection: sa.Connection) -> Iterator[list[str]]:
    """In batches, a URL for each client that took parts of it and not the whole, in one hour."""

    def readings(table: sa.Table) -> sa.Select[Any]:
        row = table.c
        hour = row.start_ms // sa.literal_column(str(READING_MS), sa.Integer)
        return sa.select(row.request_url, row.ip_address, row.user_name, hour.label("hour"))

    if not connection.scalar(sa.select(partial_request.c.id).limit(1).exists().select()):
        return  # most histories have none, and need no scan for the whole readings
    in_part = sa.select(partial_request.c.request_url)
    whole = readings(access_log).where(_log.size.is_not(None), _log.request_url.in_(in_part))
    partial = readings(partial_request).except_(whole).subquery()
    for rows in bulk.batches(connection, sa.select(partial.c.request_url), _FETCHED_AT_ONCE):
        yield [url for (url,) in rows]


def set_transactions(database: Database, ids: Sequence[int], labels: Sequence[int]) -> None:
    with database.writing() as connection:
        if database.path:
            statement = "UPDATE access_log SET transaction_id = ? WHERE id = ?"
            connection.exec_driver_sql(statement, list(zip(labels, ids, strict=True)))
        else:
            statement = (
                "UPDATE access_log SET transaction_id = new.label"
                " FROM unnest(%s::bigint[], %s::bigint[]) AS new (id, label) WHERE access_log.id = new.id"
            )
            connection.exec_driver_sql(statement, (list(ids), list(labels)))


def delete(database: Database, table: sa.Table, condition: sa.ColumnElement[bool]) -> int:
    """In steps, so that the daemons' writes get their turns, and in smaller ones if room is short."""
    deleted, at_once = 0, _DELETED_AT_ONCE
    while True:
        try:
            with database.writing() as connection:
                some = sa.select(table.c.id).where(condition).limit(at_once)
                if count := connection.execute(table.delete().where(table.c.id.in_(some))).rowcount:
                    note_change(connection)
        except DiskFull:
            if not (at_once := at_once // 8):
                raise
        else:
            deleted += count
            if count < at_once:
                return deleted
        if at_once < _DELETED_AT_ONCE:
            vacuum.make_room(database)


def note_change(connection: sa.Connection) -> None:
    connection.execute(store_state.update().values(history_version=store_state.c.history_version + 1))
