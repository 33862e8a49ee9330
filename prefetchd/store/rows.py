"""Requests as the rows that store them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import UNKNOWN, Array, Coded, Exchange, RequestColumns, numbers_of, with_none
from prefetchd.model import WEB_SCHEMES, Request, Served, Variant, is_answered, is_in_parts, is_whole
from prefetchd.store import variants
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.tables import access_log

# Both go by the names of a table's columns.
Columns = dict[str, Sequence[Any]]  # as a database takes and gives them
Rows = dict[str, Any]  # numbers as an Array, with UNKNOWN for null, and text as Coded

_LINK_DOWN = frozenset({502, 503, 504})
_LONGEST_HEADER = 1024  # a browser's Accept is about 150


def split_by_table(
    requests: RequestColumns, pseudonyms: Pseudonyms, kept: Array | bool = True
) -> tuple[Rows, Rows, Rows]:
    """The rows of access_log, failed_request and partial_request, of the lines `kept` and without ids.

    No rows give no columns.
    """
    urls, exchanges = Coded.of(requests.urls), requests.exchanges
    rows: Rows = {
        "ip_address": requests.requesters.map(lambda requester: pseudonyms.address(requester.address)),
        "user_name": requests.requesters.map(lambda requester: pseudonyms.user(requester.user)),
        "time_stamp": requests.times,
        "start_ms": np.floor(requests.times * 1000 + 0.5).astype(np.int64) - requests.elapsed_ms.clip(0),
        "request_url": urls,
    }
    stored = urls.array(lambda url: url.startswith(WEB_SCHEMES)) & kept
    answered = exchanges.array(lambda each: is_answered(each.method, each.status, each.served, each.range))
    unmet = exchanges.array(lambda each: each.method == "GET" and each.status in _LINK_DOWN)
    in_parts = exchanges.array(lambda each: is_in_parts(each.status, each.range))
    return (
        rows_at(rows | _replies(requests), np.flatnonzero(stored & answered)),
        rows_at(rows, np.flatnonzero(stored & unmet)),
        rows_at(rows, _last_parts(requests, np.flatnonzero(stored & in_parts))),
    )


def rows_at(rows: Rows, places: Sequence[int] | Array) -> Rows:
    return {name: column[places] for name, column in rows.items()} if len(places) else {}


def to_columns(rows: Rows, table: sa.Table) -> Columns:
    """Leaves out what the table has no column for."""
    return {
        name: (with_none(column) if _is_optional_number(table.c[name]) else column).tolist()
        for name, column in rows.items()
        if name in table.c
    }


def from_columns(columns: Columns) -> Rows:
    """Of access_log's text and whole numbers."""
    return {
        name: Coded.of(values) if isinstance(access_log.c[name].type, sa.Text) else numbers_of(values)
        for name, values in columns.items()
    }


def _is_optional_number(column: sa.Column[Any]) -> bool:
    return bool(column.nullable) and isinstance(column.type, sa.Integer)


def _last_parts(requests: RequestColumns, places: Array) -> list[int]:
    """A player reads one file in thousands of parts, and one row for each client says as much."""
    parts = requests[places]
    readers = zip(parts.urls, parts.requesters.tolist(), strict=True)
    return sorted(dict(zip(readers, places.tolist(), strict=True)).values())


def _replies(requests: RequestColumns) -> Rows:
    exchanges = requests.exchanges
    is_complete = exchanges.array(lambda each: is_whole(each.status, each.range) and not each.aborted)
    from_origin = exchanges.array(lambda each: each.served is Served.ORIGIN)
    return {
        "content_type": exchanges.map(lambda each: each.content_type),
        "size": np.where(is_complete, requests.sizes, UNKNOWN),
        "origin_ms": np.where(from_origin, requests.elapsed_ms, UNKNOWN),
        "from_cache": exchanges.array(lambda each: each.served is Served.CACHE, np.int8),
        "variant": (variant := exchanges.map(_variant)),
        "variant_id": variant.array(variants.id_of, np.int64),
    }


def _variant(exchange: Exchange) -> Variant | None:
    variant = Variant(exchange.accept_encoding, exchange.accept)
    lengths = [len(header) for header in variant if header is not None]
    return variant if lengths and max(lengths) <= _LONGEST_HEADER else None


def restored(row: Any) -> Request:
    """A row of access_log, joined to its variant, as a line again, as far as it was kept."""
    served = Served.CACHE if row.from_cache else Served.OTHER if row.origin_ms is None else Served.ORIGIN
    return Request(
        time=row.time_stamp,
        elapsed_ms=round(row.time_stamp * 1000) - row.start_ms,
        address=row.ip_address,
        result=None,
        served=served,
        status=304 if row.size is None else 200,
        size=row.size,
        method="GET",
        url=row.request_url,
        user=row.user_name,
        content_type=row.content_type,
        accept_encoding=row.accept_encoding,
        accept=row.accept,
    )
