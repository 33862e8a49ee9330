"""Basket files, as people and their tools write them.

text -> `dialects` (comments, SPMF, ARFF, lists) -> `separators` -> rows of cells -> transactions

The rows have one of three layouts: `basket_rows`, `item_rows` or `one_hot`.
Each step looks at the whole file, and notes whatever it assumed with the option that overrules it.
"""

import csv
import re
import unicodedata
from collections import Counter
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prefetchd.hoard.basket_file import basket_rows, item_rows, one_hot
from prefetchd.hoard.basket_file.dialects import rows_of
from prefetchd.hoard.basket_file.headers import Sheet, is_sheet
from prefetchd.hoard.basket_file.reading import Reading, Rows
from prefetchd.logs.streams import open_log
from prefetchd.mining.baskets import Baskets
from prefetchd.model import PrefetchdError

LARGEST_FILE = 256 << 20

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class BasketFile(NamedTuple):
    """Item `i` is `labels[i]`. Labels are sorted, and are numbers if all of them are."""

    baskets: Baskets
    labels: list[int] | list[str]


def read_baskets(path: Path, reading: Reading | None = None) -> BasketFile:
    reading = reading or Reading()
    try:
        transactions = _transactions(rows_of(_text_of(path), reading), reading)
    except csv.Error as error:
        raise PrefetchdError(f"{path}: not valid CSV: {error}") from None
    items = set(chain.from_iterable(transactions))
    cases = Counter(map(str.lower, items))
    if twins := sorted(item for item in items if cases[item.lower()] > 1 and len(item) > 2):
        reading.note(f"Items that differ only in case count apart, such as {twins[0]!r}.")
    labels = sorted(map(int, items)) if all(map(_WHOLE_NUMBER.fullmatch, items)) else sorted(items)
    codes = {str(label): code for code, label in enumerate(labels)}
    owners = np.arange(len(transactions)).repeat(list(map(len, transactions)))
    coded = np.fromiter(map(codes.__getitem__, chain.from_iterable(transactions)), np.int32, len(owners))
    return BasketFile(Baskets.from_pairs(owners, coded, len(transactions)), labels)


def _transactions(rows: Rows, reading: Reading) -> Rows:
    layout = "item-rows" if reading.columns else reading.layout
    if layout == "baskets" or not rows:
        return [[cell for cell in row if cell] for row in rows]
    sheet = Sheet.of(rows) if layout != "id-first" and (layout or is_sheet(rows)) else None
    if sheet and layout == "attributes":
        return one_hot.read_attributes(sheet)
    if sheet and (layout == "one-hot" or (not layout and one_hot.fits(sheet))):
        return one_hot.read(sheet, reading)
    if sheet and (layout or item_rows.fits(sheet)):
        return item_rows.read(sheet, reading)
    if not layout and item_rows.may_fit(rows):
        reading.note("Took each row for a basket. If it is an id and an item, use --layout item-rows.")
    return basket_rows.read(rows, reading)


def _text_of(path: Path) -> str:
    with open_log(path) as stream:
        raw = stream.read(LARGEST_FILE + 1)
        if len(raw) > LARGEST_FILE:
            raise PrefetchdError(f"{path}: a basket file may hold {LARGEST_FILE >> 20} MB at most")
        stream.read()  # damage in an archive is raised only after all that came before it
    if b"\0" in raw:
        raise PrefetchdError(f"{path}: not a text file. Save a spreadsheet as CSV.")
    try:
        text = raw.decode().rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise PrefetchdError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    # Files that were joined have a byte-order mark each, and macOS writes accents as separate characters.
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " "))
