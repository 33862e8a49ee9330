"""The few combinations of Accept and Accept-Encoding that clients send. Each is stored once."""

from collections.abc import Iterable

import numpy as np
import sqlalchemy as sa
from xxhash import xxh3_64_intdigest

from prefetchd.columns import UNKNOWN, Array, Coded
from prefetchd.model import Variant, shared_variant
from prefetchd.store.tables import access_log, request_variant

Variants = dict[int | None, Variant]

_row = request_variant.c


def id_of(variant: Variant | None) -> int:
    # A hash, so that an id in the published rules never comes to mean other headers.
    return UNKNOWN if variant is None else xxh3_64_intdigest(repr(tuple(variant)).encode()) >> 33


def by_id(variants: Iterable[Variant | None]) -> Variants:
    return {id_of(variant): variant for variant in set(variants) if variant}


def store(connection: sa.Connection, column: Coded[Variant | None], starts_ms: Array) -> None:
    """Those of the rows that are about to be stored in this transaction."""
    if not any(column.values):
        return
    order = np.argsort(starts_ms)
    newest = dict(zip(column[order].tolist(), starts_ms[order].tolist(), strict=True))
    if not (variants := by_id(newest)):
        return
    latest = {key: newest[variant] for key, variant in variants.items()}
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
