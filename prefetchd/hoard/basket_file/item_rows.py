"""Tables with a row for each item of a transaction, as a database exports them."""

from collections import defaultdict
from itertools import groupby

from prefetchd.hoard.basket_file import basket_rows, headers
from prefetchd.hoard.basket_file.headers import Sheet
from prefetchd.hoard.basket_file.reading import MISSING, Reading, Rows
from prefetchd.model import UsageError


def fits(sheet: Sheet) -> bool:
    if _named_columns(sheet.header):
        return True
    rows = [sheet.header, *sheet.body] if sheet.header[0][-1:].isdigit() else sheet.body
    return _are_pairs(rows) and headers.numbered_apart(*zip(*rows, strict=True))


def may_fit(rows: Rows) -> bool:
    """Whether the first cells are never items, or come in runs."""
    if not _are_pairs(rows):
        return False
    runs = [key for key, _ in groupby(row[0] for row in rows)]
    return len(set(runs)) == len(runs) or set(runs).isdisjoint(row[1] for row in rows)


def _are_pairs(rows: Rows) -> bool:
    """Of which the first cell repeats."""
    return all(len(row) == 2 for row in rows) and 1 < len({row[0] for row in rows}) < len(rows)


def read(sheet: Sheet, reading: Reading) -> Rows:
    header, body = sheet
    if len(header) < 2:
        raise UsageError("--layout item-rows: the file has only one column; see --separator")
    *keys, item = [_place(name, header) for name in reading.columns] or _named_columns(header) or [0, 1]
    if (first := header[keys[0]])[-1:].isdigit() or any(row[keys[0]] == first for row in body[:1]):
        header, body = [f"column {at + 1}" for at in range(len(header))], [header, *body]
    baskets: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for row in body:
        if any(key := tuple(row[at] for at in keys)) and row[item].lower() not in MISSING:
            baskets[key].append(row[item])
    if all(len(cells) == 1 for cells in baskets.values()):
        reading.note(
            f"No id repeats, so {header[item]} was read as whole baskets. See --layout and --columns."
        )
        return basket_rows.lists([cell for (cell,) in baskets.values()], reading)
    if not reading.columns:
        by = " and ".join(header[at] for at in keys)
        reading.note(f"Read as an item a row: {header[item]}, grouped by {by}. See --layout and --columns.")
    return list(baskets.values())


def _named_columns(header: list[str]) -> list[int]:
    """Those that name the transaction, and then the item's. None if the header does not tell."""
    key, item = headers.find(headers.ID, header), headers.find(headers.ITEM, header)
    if key is None or item is None or headers.is_series(header) or (not header[-1] and item == 1):
        return []
    # A person's basket is what they took on one day.
    by_person = headers.find([headers.PERSON], [header[key]]) is not None
    day = headers.find(["date|day"], header) if by_person else None
    return [key, item] if day is None else [key, day, item]


def _place(name: str, header: list[str]) -> int:
    for names in (header, [str(at + 1) for at in range(len(header))]):
        if name in names and (names is not header or not name.isdigit()):
            return names.index(name)
    raise UsageError(f"--columns: no column {name!r}; the first row has {', '.join(header[:20])}")
