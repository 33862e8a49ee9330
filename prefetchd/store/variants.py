"""The few combinations of Accept and Accept-Encoding that clients send. Each is stored once."""

from functools import lru_cache
from operator import itemgetter

import sqlalchemy as sa
from xxhash import xxh3_64_intdigest

from prefetchd.model import Variant, shared_variant
from prefetchd.store.rows import Columns
from prefetchd.store.tables import access_log, request_variant

Variants = dict[int | None, Variant]

_row = request_variant.c


@lru_cache(maxsize=1024)
def _id_of(variant: Variant | None) -> int | None:
    # A hash, so that an id in the published rules never comes to mean other headers.
    return None if variant is None else xxh3_64_intdigest(repr(tuple(variant)).encode()) >> 33


def replace_by_ids(rows: Columns) -> Variants:
    """Turn the column `variant` into `variant_id`. Returns what each id stands for."""
    variants = rows.pop("variant")
    rows["variant_id"] = list(map(_id_of, variants)) if any(variants) else variants
    return {_id_of(variant): variant for variant in set(variants) if variant}


def store(connection: sa.Connection, rows: Columns) -> None:
    """As `replace_by_ids`, for rows that are about to be stored in this transaction."""
    if not (variants := replace_by_ids(rows)):
        return
    latest = dict(sorted(zip(rows["variant_id"], rows["start_ms"], strict=True), key=itemgetter(1)))
    for key, start_ms in connection.execute(
        request_variant.delete().where(_row.id.in_(variants)).returning(_row.id, _row.start_ms)
    ):
        latest[key] = max(latest[key], start_ms)
    values = [{"id": key, "start_ms": latest[key], **variant._asdict()} for key, variant in variants.items()]
    connection.execute(request_variant.insert(), values)


def stored(connection: sa.Connection) -> Variants:
    rows = connection.execute(sa.select(_row.id, _row.accept_encoding, _row.accept))
    return {key: shared_variant(accept_encoding, accept) for key, accept_encoding, accept in rows}


def is_unused() -> sa.ColumnElement[bool]:
    used = access_log.c.variant_id
    return _row.id.not_in(sa.select(used).where(used.is_not(None)).distinct())
