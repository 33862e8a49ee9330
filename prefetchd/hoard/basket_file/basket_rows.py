"""A transaction a row, perhaps under a header, behind an id, or padded to one width."""

import re
from collections import Counter
from itertools import chain

from prefetchd.hoard.basket_file import headers
from prefetchd.hoard.basket_file.dialects import cells_of
from prefetchd.hoard.basket_file.reading import MISSING, NUMBER, Reading, Rows
from prefetchd.model import counted


def read(rows: Rows, reading: Reading) -> Rows:
    header: list[str] = []
    if all(row.count("0") + row.count("1") > 2 for row in rows[-3:]):
        reading.note("Took 0 and 1 for items. A one-hot table needs a header; see --layout.")
    if _starts_with_header(rows, reading):
        reading.note("Took the first row for a header. See --layout.")
        header, *rows = rows
    if reading.layout == "id-first" or _starts_with_ids(header, rows, reading):
        rows = [row[1:] for row in rows]
        if not any(any(row[1:]) for row in rows):
            return lists([row[0] for row in rows if row], reading)
    return _without_padding(rows, reading)


def lists(cells: list[str], reading: Reading) -> Rows:
    """Each cell is a whole basket."""
    rows = cells_of("\n".join(cells), Reading(notes=reading.notes))
    return [[item for item in row if item] for row in rows]


def _starts_with_header(rows: Rows, reading: Reading) -> bool:
    first, others = [cell for cell in rows[0] if cell], set(chain.from_iterable(rows[1:]))
    # pandas numbers the columns, and its index takes the same numbers.
    if not others or others.intersection(cell for cell in first if rows[0][0] or not cell.isdigit()):
        return False
    if headers.find([headers.TRANSACTION, headers.ITEM[0]], first[:1]) is not None:
        return True
    if headers.is_series(rows[0]) and len(rows[0]) == max(map(len, rows)):
        return not rows[0][0] or headers.numbered_apart(first[-2:], others)
    if len(rows) > 3 and not any(map(NUMBER.fullmatch, first)):
        reading.note("Took the first row for a basket, though it is like no other. See --layout.")
    return False


def _starts_with_ids(header: list[str], rows: Rows, reading: Reading) -> bool:
    firsts = [row[0] for row in rows]
    if not any(len(row) > 1 for row in rows):
        return False
    # Under "Item(s)" stands the number of a row's items.
    named = header[1:] and (header[0] in ("", "Item(s)") or headers.is_id(header[0]))
    unique = len(set(firsts)) == len(rows) > 2
    if header and headers.is_id(header[0]) and len(set(firsts)) < len(rows):
        reading.note(f"{header[0]} repeats. If a row holds one item, name its column: --columns ID,ITEM.")
    if named or (unique and headers.numbered_apart(firsts, {cell for row in rows for cell in row[1:]})):
        reading.note("Took the first cell of each row for an id, not an item. See --layout.")
        return True
    if unique and firsts in ([str(at + start) for at in range(len(rows))] for start in (0, 1)):
        reading.note("Took the first cell of each row for an item. If it is an id, use --layout id-first.")
    return False


def _without_padding(rows: Rows, reading: Reading) -> Rows:
    """Data frames fill up short rows with nan and the like, and then write whole numbers as 7.0."""
    times = Counter(chain.from_iterable(rows))
    fillers = {cell for cell in times if cell.lower() in MISSING}
    if words := sorted(fillers - {""}):
        at_ends = all(fillers.issuperset(row[sum(cell not in fillers for cell in row) :]) for row in rows)
        if at_ends and {len(row) for row in rows} == {max(2, len(rows[0]))}:
            cells = counted(sum(times[word] for word in words), "cell")
            reading.note(f"Left out {cells} of {words[0]!r} as padding. See --layout.")
        else:
            reading.note(f"Took {words[0]!r} for an item.")
            fillers &= {""}
    if not fillers:
        return rows
    ending = ".0" if all(re.fullmatch(r"\d+(\.0)?", cell) for cell in times.keys() - fillers) else ""
    return [[cell.removesuffix(ending) for cell in row if cell not in fillers] for row in rows]
