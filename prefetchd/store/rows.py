"""Requests as the columns that store them."""

from collections.abc import Sequence
from math import floor
from typing import Any

from prefetchd.model import WEB_SCHEMES, Fields, Request, Served, is_learnable, object_size, where
from prefetchd.store.privacy import Pseudonyms

Columns = dict[str, Sequence[Any]]

_STORED = "time", "elapsed_ms", "address", "status", "size", "url", "user", "content_type", "range", "aborted"
_LINK_DOWN = frozenset({502, 503, 504})


def split_by_table(fields: Fields, pseudonyms: Pseudonyms) -> tuple[Columns, Columns]:
    """The rows of access_log and of failed_request, without ids. No rows give no columns."""
    served = fields["served"]
    kinds = fields["method"], fields["status"], fields["url"]
    fields = {name: fields[name] for name in _STORED} | {"served": served}
    learnable = _columns(
        where(fields, list(map(is_learnable, *kinds, served, fields["range"]))), pseudonyms, replies=True
    )
    if _LINK_DOWN.isdisjoint(fields["status"]):
        return learnable, {}
    return learnable, _columns(where(fields, list(map(_is_unmet, *kinds))), pseudonyms, replies=False)


def _is_unmet(method: str | None, status: int, url: str) -> bool:
    return status in _LINK_DOWN and method == "GET" and url.startswith(WEB_SCHEMES)


def _columns(fields: Fields, pseudonyms: Pseudonyms, *, replies: bool) -> Columns:
    if not fields["time"]:
        return {}
    elapsed = fields["elapsed_ms"]
    columns: Columns = {
        "ip_address": fields["address"],
        "user_name": fields["user"],
        "time_stamp": fields["time"],
        "start_ms": [
            floor(time * 1000 + 0.5) - (ms or 0) for time, ms in zip(fields["time"], elapsed, strict=True)
        ],
        "request_url": fields["url"],
    }
    if pseudonyms.enabled:
        columns["ip_address"] = list(map(pseudonyms.address, fields["address"]))
        columns["user_name"] = list(map(pseudonyms.user, fields["user"]))
    if replies:
        served = fields["served"]
        columns["content_type"] = fields["content_type"]
        sized_by = (fields[name] for name in ("status", "size", "range", "aborted"))
        columns["size"] = list(map(object_size, *sized_by))
        columns["origin_ms"] = [
            ms if s is Served.ORIGIN else None for ms, s in zip(elapsed, served, strict=True)
        ]
        columns["from_cache"] = [int(s is Served.CACHE) for s in served]
    return columns


def restored(row: Any) -> Request:
    """A row of access_log as a line again, as far as it was kept."""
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
    )
