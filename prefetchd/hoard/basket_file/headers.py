"""What the names of a table's columns tell."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from prefetchd.hoard.basket_file.reading import Rows

# Patterns for names in lower case and without punctuation, from the surest.
_ID = "(?:id|no|nr|num|number|key)?"
TRANSACTION = rf"tid|(?:trans|transaction|txn|order|invoice|basket|bill|receipt|ticket|cart|session)s?{_ID}"
PERSON = rf"(?:customer|member|user|client|visitor){_ID}"
ID = TRANSACTION, PERSON, "id|nr|index|unnamed0"
ITEM = (
    r"(?:item|product|article)s?(?:names?|description|list|set|bought|purchased)?|description|url",
    r"(?:item|product|article|movie|stock)(?:ids?|no|number|code)|sku|artist|title|page|path",
)

_LONGEST_TITLE = 3  # lines


class Sheet(NamedTuple):
    """Rows of one width under a header."""

    header: list[str]
    body: Rows

    @classmethod
    def of(cls, rows: Rows) -> "Sheet":
        """Without a title above the header, or the header's repeats in files that were joined."""
        title = next((at for at, row in enumerate(rows[: _LONGEST_TITLE + 1]) if any(row[1:])), 0)
        header, width = rows[title], max(map(len, rows))
        body = [row for row in rows[title + 1 :] if row != header or any(map(str.isdigit, header))]
        if all(len(row) == len(header) + 1 and row[-1] for row in body) and not any(map(str.isdigit, header)):
            header = ["", *header]  # R gives the row numbers no name
        header, *body = (
            row + [""] * (width - len(row)) if len(row) < width else row for row in (header, *body)
        )
        return cls(header, body)


def is_sheet(rows: Rows) -> bool:
    """Whether the rows are about as wide as one at the top. Some programs leave out empty last cells."""
    width = max(map(len, rows[: _LONGEST_TITLE + 1]))
    return width > 1 and max(map(len, rows)) <= width and sum(map(len, rows)) * 2 > width * len(rows) > width


def find(names: Iterable[str], header: list[str]) -> int | None:
    plain = [re.sub(r"[\W_]", "", cell.lower()) for cell in header]
    return next((at for name in names for at, cell in enumerate(plain) if re.fullmatch(name, cell)), None)


def is_id(name: str) -> bool:
    return find(ID, [name]) is not None


def is_series(header: list[str]) -> bool:
    """Item 1, Item 2; V1, V2; or 0, 1. The first column may be something else."""
    names = [name for name in header[len(header) > 2 :] if name]
    if len(names) < 2 or not (first := re.fullmatch(r"(\D*)(\d{1,5})", names[0])):
        return False
    return names == [f"{first[1]}{int(first[2]) + step}" for step in range(len(names))]


def numbered_apart(ids: Iterable[str], items: Iterable[str]) -> bool:
    """Whether the `ids` are numbered alike, as T1 and T2 are, and none of the `items` is."""
    stems = set(map(_stem, ids))
    return len(stems) == 1 and None not in stems and stems.isdisjoint(map(_stem, items))


def _stem(cell: str) -> str | None:
    cell = cell.removesuffix(":").removesuffix(".0")
    return cell.rstrip("0123456789") if cell[-1:].isdigit() else None
