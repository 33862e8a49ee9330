"""The hierarchies. A member of a dimension is a 64-bit number: a count of periods, or a hash of a name."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import Array
from prefetchd.mining.transactions import text_keys
from prefetchd.model import DAY_MS
from prefetchd.store.groups import ClientGroups
from prefetchd.store.history import values_by_id
from prefetchd.store.privacy import subnet_of
from prefetchd.store.tables import log_source

PERIODS = ("hour", "day", "week", "month")  # from the finest
CYCLES = ("weekday", "hour_of_day")
NAMED = ("client", "address", "subnet", "group", "node")
DIMENSIONS = PERIODS + CYCLES + NAMED

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
HOUR_MS = 3_600_000
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
FOREVER = 1 << 62

_SINCE_MONDAY_MS = 3 * DAY_MS  # the epoch fell on a Thursday
_LABELS = {"hour": "%Y-%m-%dT%H", "day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m"}


def member_at(dimension: str, ms: Any) -> Any:
    """The member of a time dimension that holds an instant, or those of an array of instants."""
    match dimension:
        case "hour":
            return ms // HOUR_MS
        case "day":
            return ms // DAY_MS
        case "week":
            return (ms + _SINCE_MONDAY_MS) // (7 * DAY_MS)
        case "weekday":
            return (ms + _SINCE_MONDAY_MS) // DAY_MS % 7
        case "hour_of_day":
            return ms // HOUR_MS % 24
    months = np.asarray(ms, "datetime64[ms]").astype("datetime64[M]").astype(np.int64)
    return months if months.ndim else int(months)


def start_of(period: str, member: int) -> int:
    match period:
        case "hour":
            return member * HOUR_MS
        case "day":
            return member * DAY_MS
        case "week":
            return member * 7 * DAY_MS - _SINCE_MONDAY_MS
    return int(np.datetime64(member, "M").astype("datetime64[ms]").astype(np.int64))


def moment(ms: int) -> datetime:
    return EPOCH + timedelta(milliseconds=ms)


def time_label(dimension: str, member: int) -> str:
    """Written as `--where` takes it."""
    if dimension == "weekday":
        return WEEKDAYS[member]
    if dimension == "hour_of_day":
        return f"{member:02}"
    return moment(start_of(dimension, member)).strftime(_LABELS[dimension])


def name_keys(names: Iterable[str | None], seed: int) -> Array:
    return text_keys((name or "" for name in names), seed).view(np.int64)


def names_of(
    connection: sa.Connection, ids: Sequence[int], groups: ClientGroups, dimensions: Iterable[str] = NAMED
) -> dict[str, list[str | None]]:
    """For each of the NAMED `dimensions`, the member that each stored request belongs to."""
    nodes = {row.id: row.node for row in connection.execute(sa.select(log_source.c.id, log_source.c.node))}
    addresses, users = (values_by_id(connection, column, ids) for column in ("ip_address", "user_name"))
    names: dict[str, Callable[[], Iterable[str | None]]] = {
        "client": lambda: (user or address for address, user in zip(addresses, users, strict=True)),
        "address": lambda: addresses,
        "subnet": lambda: map(subnet_of, addresses),
        "group": lambda: map(groups.of, addresses, users),
        "node": lambda: (nodes[source] for source in values_by_id(connection, "source_id", ids)),
    }
    return {dimension: list(names[dimension]()) for dimension in dimensions}
