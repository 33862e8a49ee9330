"""From text to rows, without what the formats of mining tools put around the items."""

import csv
import json
import re
from contextlib import suppress

from prefetchd.hoard.basket_file.reading import Reading, Rows
from prefetchd.hoard.basket_file.separators import split
from prefetchd.model import counted

_LINE = r"(?m)^ *{}[^\n]*\n?"
_WHOLLY_QUOTED = r'"((?:[^"\n]|"")*+)"[,;]*'
_SPMF_NAME = re.compile(r"(?m)^@ITEM=(\d+)=(.*\S)")
_ARFF_NAME = re.compile(r"""(?im)^[ \t]*@attribute\s+(?:'([^']*)'|"([^"]*)"|(\S+))""")
# What SPMF's formats add to a line of numbers, and a pattern that every line of such a file fits.
_SPMF_EXTRAS = (
    ("utilities", r":.*", r"[\d ]+:[-\d. ]+:[-\d.: ]+"),
    ("time stamps", r"\|.*", r"[\d ]+\|\d+"),
    (
        "the -1 and -2 of sequences",
        r"(?<!\S)(?:-[12]|<\d+>|SUtility:\S+)(?!\S)|\[\d+\]",
        r".*\s-[12]( +SU\S+)?",
    ),
)


def rows_of(text: str, reading: Reading) -> Rows:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"\A```\w*\n|\n```\s*\Z", "", text)  # pasted from Markdown
    if excel := re.match(r'"?sep=(.)"?[,;]*\n', text):
        text, reading.separator = text[excel.end() :], reading.separator or excel[1]
    if "@" in text and re.search(r"(?im)^@relation\b", text) and re.search(r"(?im)^@data\b", text):
        reading.layout = reading.layout or "attributes"
        return _arff(text)
    names = dict(_SPMF_NAME.findall(text)) if "@ITEM=" in text else {}
    rows = cells_of(_without_spmf_extras(_without_comments(text, reading), reading), reading)
    return [[names.get(item, item) for item in row] for row in rows] if names else rows


def cells_of(text: str, reading: Reading) -> Rows:
    """Also for lists as JSON, Python and R print them."""
    if text.lstrip().startswith("["):
        with suppress(ValueError, RecursionError):
            lists = json.loads(text)
            if all(isinstance(row, list) for row in lists):
                return [[str(item) for item in row if item is not None] for row in lists]
    if re.match(r"\s*[\[{(]", text) and _all_lines_fit(r"\[.*\],?|\{.*\},?|\(.*\),?", text):
        text = re.sub(r"(?m)^ *[\[{(]{1,2}|[\]})]{1,2},? *$", "", text)
        text = re.sub(r"(?m)(?:^|(?<=[, ]))'([^'\n]*)'(?=[, ]|$)", r'"\1"', text)
    # A spreadsheet saves a list that was pasted into one column so.
    lists_in_quotes = '"' in text and re.search(r'(?m)^"[^"\n]*[,;|\t]', text) and reading.layout != "baskets"
    if lists_in_quotes and _all_lines_fit(f'{_WHOLLY_QUOTED}|[^",;|\t]*', text):
        reading.note("Lines are in quotes as a whole, so their items were read from within. See --layout.")
        text = re.sub(f"(?m)^{_WHOLLY_QUOTED} *$", lambda line: line[1].replace('""', '"'), text)
    return split(text, reading)


def _without_comments(text: str, reading: Reading) -> str:
    """Among numbers, #, % and @ start one, as in SPMF. Among words they may start an item too."""
    if not any(mark in text for mark in "#%@"):
        return text
    rest, skipped = re.subn(_LINE.format("[#%@]"), "", text)
    if not re.fullmatch(r"\s*\d[-\d\s.,;:|<>]*", rest):
        rest, skipped = re.subn(_LINE.format(r"(?:[#%]++(?!\S)|@CONVERTED_|@ITEM=)"), "", text)
        # At the top they start a comment anyway, unless the items are tags or it is a table's header.
        top = re.match(r"(?:\s*+[#%@](?![,;\t]).*\n)++(?=\s*\S)", rest)
        if top and not re.search(r'(?<![^\s,;|"])[#%@]\w', rest[top.end() :]):
            rest, skipped = rest[top.end() :], skipped + top[0].count("\n")
    if skipped:
        reading.note(f"Skipped {counted(skipped, 'line')} of comments or metadata.")
    return rest


def _without_spmf_extras(text: str, reading: Reading) -> str:
    for what, extra, line in _SPMF_EXTRAS:
        if re.search(r"\d +\d|\s-[12]\b", text) and _all_lines_fit(line, text):
            reading.note(f"Read as SPMF, a transaction a line, without {what}.")
            return re.sub(extra, "", text)
    return text


def _all_lines_fit(pattern: str, text: str) -> bool:
    fits = re.compile(pattern).fullmatch
    return all(fits(line[0].strip()) for line in re.finditer(r"\S.*", text))


def _arff(text: str) -> Rows:
    """Weka's format, as a table with a header. A sparse row gives the place of each value."""
    head, data = re.split(r"(?im)^@data\b.*", text, maxsplit=1)
    rows = [["".join(name) for name in _ARFF_NAME.findall(head)]]
    lines = [line for line in map(str.strip, data.splitlines()) if line and not line.startswith("%")]
    for line in lines:
        [cells] = csv.reader([line.strip("{}")], quotechar="'", skipinitialspace=True)
        if line.startswith("{"):
            values = dict(cell.partition(" ")[::2] for cell in cells)
            cells = [values.get(str(place), "") for place in range(len(rows[0]))]
        rows.append([cell.strip("'\" ") for cell in cells])
    return rows
