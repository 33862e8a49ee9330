import json
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from prefetchd.cli.common import JsonFlag, option_value, printable, say
from prefetchd.model import PrefetchdError, UsageError, counted

if TYPE_CHECKING:
    from prefetchd.columns import Array
    from prefetchd.mining.itemsets import Itemsets

_AT_ONCE = 20_000
_LAYOUTS = (
    "What a row holds: baskets (items), id-first (an id, then items), item-rows (an id and one item), "
    "one-hot (a column for each item) or attributes (values of columns). Default: detected."
)


def command(
    file: Annotated[Path, typer.Argument(help="A transaction a line; may be compressed. - is stdin.")],
    min_support: Annotated[
        str, typer.Option(metavar="N", help="A count of transactions (50), or a share (0.01 or 1%).")
    ],
    max_size: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most items in an itemset.")
    ] = None,
    min_confidence: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Print rules of at least this confidence instead.")
    ] = None,
    max_itemsets: Annotated[
        int, typer.Option(min=1, metavar="N", help="Stop with an error if there are more.")
    ] = 5_000_000,
    separator: Annotated[
        str | None,
        typer.Option(metavar="MARK", help="space, tab or a character. Default: detected."),
    ] = None,
    layout: Annotated[
        Literal["baskets", "id-first", "item-rows", "one-hot", "attributes"] | None,
        typer.Option(metavar="NAME", help=_LAYOUTS),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="ID,ITEM", help="The columns of item-rows, by name or number.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the frequent itemsets of a basket file."""
    import numpy as np

    from prefetchd.hoard.basket_file import read_baskets
    from prefetchd.hoard.basket_file.reading import Reading, parse_separator
    from prefetchd.mining.itemsets import TooManyItemsets, frequent_itemsets
    from prefetchd.mining.support import parse_support

    support = option_value("--min-support", lambda text: parse_support([text]), min_support)
    if min_confidence is not None and not 0 <= min_confidence <= 1:
        raise UsageError(f"--min-confidence: must be between 0 and 1, got {min_confidence:g}")
    mark = None if separator is None else option_value("--separator", parse_separator, separator)
    names = [name.strip() for name in columns.split(",")] if columns else []
    if len(names) == 1 or (names and layout not in (None, "item-rows")):
        raise UsageError("--columns: must name the id's and the item's column, for the layout item-rows")
    baskets, labels = read_baskets(file, reading := Reading(mark, layout, names))
    for note in reading.notes:
        say(note)
    [min_count] = support.least_counts([baskets.total])
    try:
        levels = [level.in_order() for level in frequent_itemsets(baskets, min_count, max_size, max_itemsets)]
    except TooManyItemsets as error:
        raise PrefetchdError(
            f"{file}: {error} (--min-support, --max-size; the cap is --max-itemsets)"
        ) from None
    words = np.array([json.dumps(label) if as_json else _word(str(label)) for label in labels], object)
    if min_confidence is None:
        _write(_itemset_lines(levels, words, as_json), as_json)
    else:
        _write(_rule_lines(levels, min_confidence, words, as_json), as_json)
    if not as_json:
        found = counted(sum(len(level.counts) for level in levels), "itemset is", "itemsets are")
        say(f"{found} in at least {min_count:,} of {counted(baskets.total, 'transaction')}.")


def _word(item: str) -> str:
    """In quotes where a reader could not tell its end."""
    return printable(json.dumps(item, ensure_ascii=False) if " " in item or item == "->" else item)


def _joined(rows: "Array", words: "Array", as_json: bool) -> Iterator[str]:
    for first in range(0, len(rows), _AT_ONCE):
        yield from map((", " if as_json else " ").join, words[rows[first : first + _AT_ONCE]].tolist())


def _itemset_lines(levels: list["Itemsets"], words: "Array", as_json: bool) -> Iterator[str]:
    shape = '{{"items": [{}], "count": {}}}' if as_json else "{1}\t{0}"
    for level in levels:
        yield from map(shape.format, _joined(level.items, words, as_json), level.counts.tolist())


def _rule_lines(levels: list["Itemsets"], least: float, words: "Array", as_json: bool) -> Iterator[str]:
    from prefetchd.mining.itemsets_rules import rules_from

    as_text = "{2}\t{3:.4f}\t{0} -> {1}"
    shape = '{{"head": [{}], "tail": {}, "count": {}, "confidence": {}}}' if as_json else as_text
    # Two sizes at a time: there are several times more rules than itemsets.
    for size in range(1, len(levels)):
        (rules,) = rules_from(levels[size - 1 : size + 1], least)
        columns = words[rules.tails], rules.counts, rules.confidence
        yield from map(shape.format, _joined(rules.heads, words, as_json), *columns)


def _write(lines: Iterator[str], as_json: bool) -> None:
    between, lead = (",\n" if as_json else "\n"), ""
    sys.stdout.write("[" if as_json else "")
    while some := list(islice(lines, _AT_ONCE)):
        sys.stdout.write(lead + between.join(some))
        lead = between
    sys.stdout.write("]\n" if as_json else lead)
