"""Requests as the columns that store them."""

from collections.abc import Sequence
from typing import Any

from prefetchd.model import WEB_SCHEMES, Request, Served, served_from
from prefetchd.store.privacy import Pseudonyms

Columns = dict[str, Sequence[Any]]

_LINK_DOWN = (502, 503, 504)


def split_by_table(requests: Sequence[Request], pseudonyms: Pseudonyms) -> tuple[Columns, Columns]:
    """The rows of access_log and of failed_request, without ids. No rows give no columns."""
    learnable, failed = [], []
    for request in requests:
        if request.learnable:
            learnable.append(request)
        elif request.status in _LINK_DOWN and request.method == "GET" and request.url.startswith(WEB_SCHEMES):
            failed.append(request)
    return _columns(learnable, pseudonyms, replies=True), _columns(failed, pseudonyms, replies=False)


def _columns(requests: list[Request], pseudonyms: Pseudonyms, *, replies: bool) -> Columns:
    if not requests:
        return {}
    fields = dict(zip(Request._fields, zip(*requests, strict=True), strict=True))
    elapsed = fields["elapsed_ms"]
    columns: Columns = {
        "ip_address": fields["address"],
        "user_name": fields["user"],
        "time_stamp": fields["time"],
        "start_ms": [
            round(time * 1000) - (ms or 0) for time, ms in zip(fields["time"], elapsed, strict=True)
        ],
        "request_url": fields["url"],
    }
    if pseudonyms.enabled:
        columns["ip_address"] = list(map(pseudonyms.address, fields["address"]))
        columns["user_name"] = list(map(pseudonyms.user, fields["user"]))
    if replies:
        served = list(map(served_from, fields["result"], fields["hierarchy"]))
        origin, cache = Served.ORIGIN, Served.CACHE
        sizes = zip(fields["size"], fields["status"], strict=True)
        columns["content_type"] = fields["content_type"]
        columns["size"] = [size if status == 200 else None for size, status in sizes]
        columns["origin_ms"] = [ms if s is origin else None for ms, s in zip(elapsed, served, strict=True)]
        columns["from_cache"] = [1 if s is cache else 0 for s in served]
    return columns


def restored(row: Any) -> Request:
    """A row of access_log as a line again, as far as it was kept."""
    result = "TCP_HIT" if row.from_cache else None if row.origin_ms is None else "TCP_MISS"
    return Request(
        time=row.time_stamp,
        elapsed_ms=round(row.time_stamp * 1000) - row.start_ms,
        address=row.ip_address,
        result=result,
        status=304 if row.size is None else 200,
        size=row.size,
        method="GET",
        url=row.request_url,
        user=row.user_name,
        content_type=row.content_type,
    )
