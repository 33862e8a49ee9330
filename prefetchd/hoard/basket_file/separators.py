"""Which character parts the cells of a line."""

import csv
import re
import sys
from collections.abc import Iterable

from prefetchd.hoard.basket_file.reading import SEPARATORS, Reading, Rows

_MARKS = "\t;|,"  # the first are the least likely to be part of an item
_NAMES = {mark: name for name, mark in SEPARATORS.items()}
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"(?![^\s,;|])')
_DECIMAL_COMMA = re.compile(r"(?<![\d,])(\d++),(?=\d++(?![\d,]))")
_URL = r'"?(?:https?://|/)'
_ID = re.compile(r"(?m)^([A-Za-z]{0,3}\d+):? +(?=[^\d\s,;|])")
_SAMPLE = 5000  # lines


def split(text: str, reading: Reading) -> Rows:
    """The rows that hold anything."""
    mark = reading.separator or _choose(text, reading)
    if mark != " " and not reading.separator:
        text = _with_ids_apart(text, mark)
    return [row for row in _cells(text, mark) if any(row)]


def _cells(text: str, mark: str) -> Iterable[list[str]]:
    if mark == " " and '"' not in text:
        return (list(map(sys.intern, line.split())) for line in text.splitlines())
    if mark == " ":
        words = (re.findall(r'"([^"]*)"(?!\S)|(\S+)', line) for line in text.splitlines())
        return ([quoted or plain for quoted, plain in line] for line in words)
    lines = re.sub(rf'" +(?={re.escape(mark)}|\r|\n|$)', '"', text).splitlines(keepends=True)
    rows = csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True)
    return ([sys.intern(" ".join(cell.split())) for cell in row] for row in rows)


def _with_ids_apart(text: str, mark: str) -> str:
    """Textbooks write "T1 tea,jam" and "1: tea,jam"."""
    if not _ID.match(text):
        return text
    ids = _ID.findall(text)
    fits = len(set(ids)) == len(re.findall(r"\S.*", text)) > 2
    return _ID.sub(lambda found: found[1] + mark, text) if fits else text


def _choose(text: str, reading: Reading) -> str:
    bare = _QUOTED.sub("q", text) if '"' in text else text
    if not any(mark in bare for mark in _MARKS):
        return " " if '"' not in text or re.search(r"\S +\S", bare) else ","
    if "," in bare and (";" in bare or "\t" in bare):
        bare = _DECIMAL_COMMA.sub(r"\1.", bare)
    lines = [line for line in map(str.strip, bare.splitlines()) if line]
    inner = [line.strip(_MARKS + " ") for line in lines]
    spread = {mark: sum(mark in line for line in inner) for mark in _MARKS}
    marks = [mark for mark in _MARKS if mark in bare and spread[mark] * 2 >= max(spread.values())]
    if marks[0] == "\t" and re.fullmatch(r"[-\d\s]*", bare):
        return " "  # between numbers, any blank will do
    if sum(bool(re.match(_URL, line)) for line in lines) * 2 > len(lines):
        return _between_urls(bare, marks[0])
    if spread[marks[0]] * 2 < sum(" " in line or marks[0] in line for line in inner):
        marks.append(" ")
    sample = lines[:: len(lines) // _SAMPLE + 1]
    tables = [mark for mark in marks if {line.count(mark) for line in sample} == {sample[0].count(mark) or 1}]
    best = tables[0] if tables and len(sample) > 2 else min(marks, key=lambda each: _vocabulary(sample, each))
    if others := [_NAMES[mark] for mark in marks if mark != best]:
        reading.note(f"Assumed that the separator is a {_NAMES[best]}, not a {others[0]}; see --separator.")
    return best


def _between_urls(text: str, mark: str) -> str:
    """A URL or a path may hold a mark, but no blank. What stands before the next one settles it."""
    after_mark = len(re.findall(f"{re.escape(mark)} *{_URL}", text))
    after_blank = len(re.findall(rf"[^{re.escape(mark)}\s][ \t]+{_URL}", text))
    return mark if after_mark > after_blank or mark == "\t" else " "


def _vocabulary(lines: list[str], mark: str) -> int:
    """The length of all distinct cells. The wrong mark glues items together, and few such cells recur."""
    return sum(len(cell) + 1 for cell in {cell.strip() for line in lines for cell in line.split(mark)})
