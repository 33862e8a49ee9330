"""Basket files: a transaction a line, with its items apart by blanks, commas or semicolons."""

import csv
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prefetchd.logs.streams import open_log
from prefetchd.mining.baskets import Baskets
from prefetchd.model import PrefetchdError

LARGEST_FILE = 256 << 20

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class BasketFile(NamedTuple):
    """Item `i` is `labels[i]`. Labels are sorted, and are numbers if all of them are."""

    baskets: Baskets
    labels: list[int] | list[str]


def read_baskets(path: Path) -> BasketFile:
    codes: dict[str, int] = defaultdict(count().__next__)
    items, lengths = array("i"), array("i")
    try:
        for row in filter(None, _rows(_text_of(path))):
            items.extend(map(codes.__getitem__, row))
            lengths.append(len(row))
    except csv.Error as error:
        raise PrefetchdError(f"{path}: not valid CSV: {error}") from None
    labels = [int(label) for label in codes] if all(map(_WHOLE_NUMBER.fullmatch, codes)) else list(codes)
    order = sorted(range(len(labels)), key=labels.__getitem__)
    owners = np.arange(len(lengths)).repeat(lengths)
    labels.sort()
    return BasketFile(Baskets.from_pairs(owners, np.argsort(order)[np.asarray(items)], len(lengths)), labels)


def _text_of(path: Path) -> str:
    with open_log(path) as stream:
        raw = stream.read(LARGEST_FILE + 1)
        if len(raw) > LARGEST_FILE:
            raise PrefetchdError(f"{path}: a basket file may hold {LARGEST_FILE >> 20} MB at most")
        stream.read()  # damage in an archive is raised only after all that came before it
    if b"\0" in raw:
        raise PrefetchdError(f"{path}: not a text file")
    try:
        return raw.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise PrefetchdError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None


def _rows(text: str) -> Iterable[list[str]]:
    lines = text.splitlines()
    mark = max(",;", key=text.count)
    # A URL may hold either mark, so between URLs a blank settles it.
    urls_apart_by_marks = re.search(f'{mark} ?"?https?://', text) and not re.search(
        r"[^,;\s][ \t]+https?://", text
    )
    if mark not in text or ("://" in text and not urls_apart_by_marks):
        return map(str.split, lines)
    cells = csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True)
    return ([item for cell in row if (item := cell.strip())] for row in cells)
