"""An answer as JSON, as CSV, and as an account of where it came from."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TextIO

from prefetchd.model import counted
from prefetchd.query.answer import Answer
from prefetchd.query.dimensions import moment
from prefetchd.query.regions import Region

_FORMULA_STARTS = ("=", "+", "-", "@")


def instant(ms: int) -> str | None:
    """None for an open end."""
    if not 0 < ms < 253402300800000:  # the year 10000
        return None
    return moment(ms).isoformat(timespec="milliseconds" if ms % 1000 else "seconds").replace("+00:00", "Z")


def write_json(answer: Answer, limit: int | None, out: TextIO) -> None:
    """A rule a line, written as it is read: an answer may hold millions."""
    start, end = (json.dumps(instant(edge)) for edge in answer.window)
    out.write(f'{{"from": {start}, "to": {end}, "groups": [')
    for number, found in enumerate(answer.rule_sets(json.dumps)):
        head = f'"group": {json.dumps(found.group)}, "transactions": {found.transactions}'
        out.write(f'{"," if number else ""}\n  {{{head}, "rules": [')
        for place, rules in enumerate(found.batches(limit)):
            lines = (
                f'\n    {{"antecedents": [{", ".join(heads)}], "descendant": {tail}, "frequency": {count}, '
                f'"support": {count / found.transactions}, "confidence": {confidence}}}'
                for heads, tail, count, confidence in rules
            )
            out.write(("," if place else "") + ",".join(lines))
        out.write("]}")
    out.write("\n]}\n")


def write_csv(answer: Answer, limit: int | None, out: TextIO, printable: Callable[[str], str]) -> None:
    def cell(text: str | None) -> str:
        # A spreadsheet would run a user name such as "=cmd|...". Some split at a semicolon too.
        text = re.sub(r';(?=[ "]*[-=+@])', ";'", printable(text or ""))
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text

    def write(rows: Iterable[list[object]]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        out.write(text.getvalue())

    figures = "frequency", "support", "confidence"
    write([[*answer.question.group_by, "transactions", "antecedents", "descendant", *figures]])
    for found in answer.rule_sets(cell):
        group = [*map(cell, found.group.values()), found.transactions]
        for rules in found.batches(limit):
            write(
                [*group, " ".join(heads), tail, count, count / found.transactions, confidence]
                for heads, tail, count, confidence in rules
            )


def explanation(answer: Answer) -> Iterator[str]:
    for region, cached, mined, neighbours, why in sorted(answer.sources, key=lambda s: s.region.start_ms):
        level = ",".join(region.dimensions) or "all"
        level += "".join(f", some of {dimension}" for dimension, _ in region.filters)
        told = [f"{cached:,} from the cache"] * (bool(cached) or not why)
        told += [f"{mined:,} mined ({why})"] * bool(why)
        told += [f"{neighbours:,} more mined for later"] * bool(neighbours)
        yield f"Groups by {level} {_span(region)}: {', '.join(told)}"
    for region, _, _, groups, _ in answer.ahead:
        yield f"Mined for later: {counted(groups, 'group')} {_span(region)}"
    missed = sum(bool(source.why) for source in answer.sources)
    yield f"Chunks: {len(answer.sources) - missed:,} from the cache, {missed:,} mined."
    read, made = counted(answer.transactions_read, "transaction"), counted(answer.days_made, "day")
    yield f"Facts: {read} read, {made} rebuilt."
    upkeep = answer.upkeep
    yield (
        f"Cache: {counted(upkeep.stale, 'chunk')} out of date, {upkeep.damaged:,} damaged, "
        f"{upkeep.shrunk:,} shrunk, {upkeep.evicted:,} evicted."
    )


def _span(region: Region) -> str:
    return f"from {instant(region.start_ms) or 'the start'} to {instant(region.end_ms) or 'the end'}"
