"""Many rows at once, through the driver: COPY on PostgreSQL, long INSERTs on SQLite."""

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from prefetchd.store.rows import Columns

_ROWS_A_STATEMENT = 500


def insert(connection: sa.Connection, table: sa.Table, columns: Columns) -> None:
    """Names come from our schema; values are only ever bound."""
    # NULL is the default, and binding whole columns of None would make `train` 14% slower.
    columns = {name: values for name, values in columns.items() if not _all_none(values)}
    if not columns:
        return
    target = f"{table.name} ({', '.join(columns)})"
    cursor: Any = connection.connection.cursor()
    if connection.dialect.name == "postgresql":
        with cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in zip(*columns.values(), strict=True):
                copy.write_row(row)
    else:
        _insert_in_long_statements(cursor, target, columns)


def _insert_in_long_statements(cursor: Any, target: str, columns: Columns) -> None:
    """With a statement for each row, `train` would take 29% longer."""
    width = len(columns)
    flat: list[Any] = [None] * sum(map(len, columns.values()))
    for offset, values in enumerate(columns.values()):
        flat[offset::width] = values
    marks = f"({','.join('?' * width)})"
    done = 0
    # Two shapes of statement, so that both stay compiled. OR FAIL spares a journal for each statement.
    for rows in (_ROWS_A_STATEMENT, 1):
        step = rows * width
        starts = range(done, len(flat) - step + 1, step)
        if starts:
            statement = f"INSERT OR FAIL INTO {target} VALUES {','.join([marks] * rows)}"
            cursor.executemany(statement, (flat[start : start + step] for start in starts))
            done += len(starts) * step


def _all_none(values: Sequence[Any]) -> bool:
    return not values or (values[0] is None and values.count(None) == len(values))


def batches(
    connection: sa.Connection, query: sa.Select[*tuple[Any, ...]], size: int
) -> Iterator[Sequence[Any]]:
    """The rows of `query`, `size` at a time, without ever holding them all."""
    with connection.execute(query, execution_options={"yield_per": size}) as result:
        yield from result.partitions()
