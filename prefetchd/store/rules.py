"""The rule tables."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from prefetchd.model import UNKNOWN_VARIANT, Rule, UrlFacts
from prefetchd.store import bulk, variants
from prefetchd.store.database import Database
from prefetchd.store.rows import Columns
from prefetchd.store.tables import (
    ass_rule,
    ass_rule_max,
    first_frequency,
    group_rule,
    item_frequency,
    item_rule,
    pre_rule,
    store_state,
)

TABLES = {
    table.name: table
    for table in (first_frequency, pre_rule, ass_rule, ass_rule_max, group_rule, item_frequency, item_rule)
}
FACT_COLUMNS = "clients", "from_cache", "size", "origin_ms", "variant_id", "in_parts", "frequency"

_READ_AT_ONCE = 200  # small, since the daemon's event loop waits while a batch is built


def publish(database: Database, pieces: Iterable[tuple[str, Columns]]) -> dict[str, int]:
    """Replace all the tables in one transaction. Returns each one's number of rows."""
    counts = dict.fromkeys(TABLES, 0)
    with database.writing() as connection:
        _empty(connection)
        for name, columns in pieces:
            bulk.insert(connection, TABLES[name], columns)
            counts[name] += len(columns["frequency"])
        version = store_state.c.rules_version + 1
        connection.execute(store_state.update().values(rules_version=version, trained_at=time.time()))
    return counts


def _empty(connection: sa.Connection) -> None:
    # Debian's SQLite zeroes freed pages, and these are about to be filled again.
    sqlite = connection.dialect.name == "sqlite"
    if zeroing := sqlite and connection.exec_driver_sql("PRAGMA secure_delete").scalar():
        connection.exec_driver_sql("PRAGMA secure_delete = FAST")
    for table in TABLES.values():
        connection.execute(table.delete())
    if zeroing:
        connection.exec_driver_sql("PRAGMA secure_delete = ON")


def facts_of(values: Sequence[Any], known: variants.Variants) -> UrlFacts:
    """From the values of FACT_COLUMNS."""
    clients, from_cache, size, origin_ms, variant_id, in_parts, frequency = values
    variant = known.get(variant_id, UNKNOWN_VARIANT)
    return UrlFacts(clients, bool(from_cache), size, origin_ms, variant, bool(in_parts), frequency)


def url_facts(
    connection: sa.Connection, among: Iterable[str] | None = None, *, of_items: bool = False
) -> Iterator[tuple[str, UrlFacts]]:
    """Of the frequent URLs, or of the frequent items that have versions."""
    name = item_frequency.c.item if of_items else first_frequency.c.request_url
    query = sa.select(name, *(name.table.c[column] for column in FACT_COLUMNS))
    if among is not None:
        query = query.where(name.in_(among))
    known = variants.stored(connection)
    for rows in bulk.batches(connection, query, _READ_AT_ONCE):
        yield from [(row[0], facts_of(row[1:], known)) for row in rows]


def newest_urls(connection: sa.Connection, among: Iterable[str] | None = None) -> Iterator[tuple[str, str]]:
    """Each frequent item that has versions, with the one that was asked for last."""
    query = sa.select(item_frequency.c.item, item_frequency.c.request_url)
    if among is not None:
        query = query.where(item_frequency.c.item.in_(among))
    for rows in bulk.batches(connection, query, _READ_AT_ONCE):
        yield from rows


def frequent_urls(connection: sa.Connection) -> list[str]:
    return list(connection.scalars(sa.select(first_frequency.c.request_url)))


def ranked_rules(
    connection: sa.Connection,
    antecedent: str | None = None,
    most: int | None = None,
    group: str | None = None,
    *,
    of_items: bool = False,
) -> Iterator[Rule]:
    """Everybody's rules, one group's or item_rule's: an antecedent at a time, its `most` best in order."""
    table = item_rule if of_items else ass_rule if group is None else group_rule
    query = _rules_in(table).order_by(table.c.antecedent, table.c.place)
    if antecedent is not None:
        query = query.where(table.c.antecedent == antecedent)
    if most is not None:
        query = query.where(table.c.place <= most)
    if group is not None:
        query = query.where(table.c.client_group == group)
    for rows in bulk.batches(connection, query, _READ_AT_ONCE):
        yield from map(Rule._make, rows)


def strongest_rules(connection: sa.Connection, limit: int | None, *, every: bool = False) -> list[Rule]:
    """ass_rule_max, or with `every` ass_rule, by the number of transactions that bear a rule out."""
    table = ass_rule if every else ass_rule_max
    order = table.c.frequency.desc(), table.c.confidence.desc(), table.c.antecedent, table.c.descendant
    return list(map(Rule._make, connection.execute(_rules_in(table).order_by(*order).limit(limit))))


def _rules_in(table: sa.Table) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(*(table.c[name] for name in Rule._fields))


def frequency_of(connection: sa.Connection, url: str) -> int | None:
    query = sa.select(first_frequency.c.frequency).where(first_frequency.c.request_url == url)
    frequency: int | None = connection.scalar(query)
    return frequency


def count_rows(connection: sa.Connection, table: sa.Table, antecedent: str | None = None) -> int:
    query = sa.select(sa.func.count()).select_from(table)
    if antecedent is not None:
        query = query.where(table.c.antecedent == antecedent)
    return connection.execute(query).scalar_one()
