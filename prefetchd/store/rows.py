"""Requests as the columns that store them."""

from array import array
from collections.abc import Sequence
from functools import lru_cache
from itertools import repeat
from operator import is_
from typing import Any

import numpy as np

from prefetchd.model import (
    WEB_SCHEMES,
    Fields,
    Request,
    Served,
    Variant,
    is_in_parts,
    is_learnable,
    object_size,
    where,
)
from prefetchd.store.privacy import Pseudonyms

Columns = dict[str, Sequence[Any]]

_OF_ANY_ROW = "time", "elapsed_ms", "address", "url", "user"
_OF_A_REPLY = "status", "size", "range", "aborted", "served", "content_type", "accept_encoding", "accept"
_LINK_DOWN = frozenset({502, 503, 504})
_LONGEST_HEADER = 1024  # a browser's Accept is about 150


def split_by_table(fields: Fields, pseudonyms: Pseudonyms) -> tuple[Columns, Columns, Columns]:
    """The rows of access_log, failed_request and partial_request, without ids. No rows give no columns."""

    def rows(kept: list[bool], names: tuple[str, ...] = _OF_ANY_ROW) -> Columns:
        return _columns(where({name: fields[name] for name in names}, kept), pseudonyms)

    kinds, statuses = (fields["method"], fields["status"], fields["url"]), set(fields["status"])
    return (
        rows(list(map(is_learnable, *kinds, fields["served"], fields["range"])), _OF_ANY_ROW + _OF_A_REPLY),
        rows(list(map(_is_unmet, *kinds))) if statuses & _LINK_DOWN else {},
        rows(_last_parts(fields)) if 206 in statuses else {},
    )


def all_none(values: Sequence[Any]) -> bool:
    return not values or (values[0] is None and values.count(None) == len(values))


def _is_unmet(method: str | None, status: int, url: str) -> bool:
    return status in _LINK_DOWN and method == "GET" and url.startswith(WEB_SCHEMES)


def _last_parts(fields: Fields) -> list[bool]:
    """A player reads one file in thousands of parts, and one row for each client says as much."""
    lasts = {
        (url, fields["address"][line], fields["user"][line]): line
        for line, url in enumerate(fields["url"])
        if is_in_parts(fields["status"][line], fields["range"][line]) and url.startswith(WEB_SCHEMES)
    }
    return list(map(set(lasts.values()).__contains__, range(len(fields["url"]))))


def _columns(fields: Fields, pseudonyms: Pseudonyms) -> Columns:
    if not fields["time"]:
        return {}
    times = array("d", fields["time"])
    ends_ms = np.floor(np.asarray(times) * 1000 + 0.5).astype(np.int64)
    starts_ms = ends_ms - array("q", [ms or 0 for ms in fields["elapsed_ms"]])
    columns: Columns = {
        "ip_address": fields["address"],
        "user_name": fields["user"],
        "time_stamp": times,
        "start_ms": array("q", starts_ms.tobytes()),
        "request_url": fields["url"],
    }
    if pseudonyms.enabled:
        columns["ip_address"] = list(map(pseudonyms.address, fields["address"]))
        columns["user_name"] = list(map(pseudonyms.user, fields["user"]))
    return columns | _replies(fields) if "served" in fields else columns


def _replies(fields: Fields) -> Columns:
    served, headers = fields["served"], (fields["accept_encoding"], fields["accept"])
    return {
        "content_type": fields["content_type"],
        "size": list(map(object_size, fields["status"], fields["size"], fields["range"], fields["aborted"])),
        "origin_ms": _if_served(Served.ORIGIN, served, fields["elapsed_ms"]),
        "from_cache": array("b", bytes(map(is_, served, repeat(Served.CACHE)))),
        "variant": [None] * len(served) if all(map(all_none, headers)) else list(map(_variant, *headers)),
    }


def _if_served(wanted: Served, served: list[Served], values: list[Any]) -> list[Any]:
    return [value if each is wanted else None for each, value in zip(served, values, strict=True)]


@lru_cache(maxsize=256)  # one object for each, which is less to keep and to send
def _variant(accept_encoding: str | None, accept: str | None) -> Variant | None:
    lengths = [len(header) for header in (accept_encoding, accept) if header is not None]
    return Variant(accept_encoding, accept) if lengths and max(lengths) <= _LONGEST_HEADER else None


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
