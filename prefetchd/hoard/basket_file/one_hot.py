"""Tables with a row a transaction, and a column an item."""

from functools import lru_cache
from itertools import chain

from prefetchd.hoard.basket_file import headers
from prefetchd.hoard.basket_file.headers import Sheet
from prefetchd.hoard.basket_file.reading import MISSING, NUMBER, Reading, Rows
from prefetchd.model import UsageError

_NO = MISSING | {"-", "f", "false", "n", "no", "falsch", "faux", "falso", "nein", "non"}
_YES = {"x", "✓", "t", "true", "y", "yes", "wahr", "vrai", "verdadero", "vero", "ja", "oui"}
_LETTERS = {"x"}, {"t"}, {"y"}, {"t", "f"}, {"y", "n"}


def fits(sheet: Sheet) -> bool:
    if _has_no_header(sheet):
        return True
    names, values = [name for name in sheet.header if name], set(chain.from_iterable(sheet.body))
    if len(set(names)) < len(names) or len(values.intersection(names)) * 2 >= len(names):
        return False
    columns = [{row[at] for row in sheet.body} for at in _item_columns(sheet)]
    if len(columns) < len(names) / 2 or sum(column != {""} for column in columns) < 2:
        return False
    cells = set[str]().union(*columns)
    amounts = set(map(_amount, cells))
    # Baskets of numbers or of letters can pass for a table, with their first row for its header.
    whole = len(columns) == len(names) and len(sheet.body) > 2
    if headers.is_series(sheet.header) or all(map(NUMBER.fullmatch, names)):
        return whole and amounts == {0, 1} and "" not in cells
    if letters := {cell.lower() for cell in cells if len(cell) == 1 and cell.isalpha()}:
        return letters in _LETTERS and (max(map(len, names)) > 1 or whole)
    return amounts <= {0, 1} or 0 in map(_amount, filter(NUMBER.fullmatch, cells))


def read(sheet: Sheet, reading: Reading) -> Rows:
    if _has_no_header(sheet):
        sheet = Sheet([str(at + 1) for at in range(len(sheet.header))], [sheet.header, *sheet.body])
    if not (items := _item_columns(sheet)):
        raise UsageError("--layout one-hot: no column holds just 0 and 1, or true and false")
    if not reading.layout:
        reading.note("Read as a one-hot table: each column is an item. See --layout.")
    for at in [at for at, name in enumerate(sheet.header) if name and at not in items][:5]:
        odd = next((row[at] for row in sheet.body if _amount(row[at]) not in (0, 1)), "")
        reading.note(f"Left out the column {sheet.header[at]}, which holds {odd!r:.40}.")
    return [[sheet.header[at] for at in items if _amount(row[at])] for row in sheet.body]


def read_attributes(sheet: Sheet) -> Rows:
    """A column that holds other than flags gives an item for each of its values."""
    flags = _item_columns(sheet, quantities=False)
    others = [at for at, name in enumerate(sheet.header) if name and at not in flags]
    return [
        [sheet.header[at] for at in flags if _amount(row[at])]
        + [f"{sheet.header[at]}={row[at]}" for at in others if row[at].lower() not in MISSING]
        for row in sheet.body
    ]


@lru_cache(1024)  # it is most of the time that a large table takes
def _amount(cell: str) -> float | None:
    """How often the item was taken. None if the cell does not say."""
    if NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    return 0 if cell.lower() in _NO else 1 if cell.lower() in _YES else None


def _has_no_header(sheet: Sheet) -> bool:
    cells = chain(sheet.header, *sheet.body)
    return len(sheet.header) > 2 and all(NUMBER.fullmatch(cell) and _amount(cell) in (0, 1) for cell in cells)


def _item_columns(sheet: Sheet, *, quantities: bool = True) -> list[int]:
    found = []
    for at, (name, column) in enumerate(zip(sheet.header, zip(*sheet.body, strict=True), strict=False)):
        amounts = set(map(_amount, set(column)))
        numbers_rows = at == 0 and len(amounts) == len(column) > 2
        is_id = numbers_rows or (headers.is_id(name) and (at == 0 or not amounts <= {0, 1}))
        counts = quantities and 0 in amounts and None not in amounts
        if name and not is_id and (amounts <= {0, 1} or counts):
            found.append(at)
    return found
