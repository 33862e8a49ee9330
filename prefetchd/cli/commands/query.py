import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prefetchd.cli.common import JsonFlag, T, option_value, printable, progress, say, settings_of
from prefetchd.model import UsageError, counted

if TYPE_CHECKING:
    from prefetchd.query.answer import Answer

_SHOWN = 10
_DIMENSIONS = "hour, day, week, month, weekday, hour_of_day, client, address, subnet, group, node"


def _option(name: str, metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **limits)


def command(
    context: typer.Context,
    start: Annotated[str | None, _option("--from", "TIME", "An ISO date or time; UTC by default.")] = None,
    end: Annotated[str | None, _option("--to", "TIME", "A date is included, a time is not.")] = None,
    last: Annotated[
        str | None, _option("--last", "DURATION", "Such as 30d, back from --to or the newest request.")
    ] = None,
    where: Annotated[
        list[str] | None, _option("--where", "DIMENSION=VALUE,...", "Such as weekday=sat,sun. Repeatable.")
    ] = None,
    group_by: Annotated[
        list[str] | None, _option("--group-by", "DIMENSION,...", f"Of {_DIMENSIONS}.")
    ] = None,
    min_support: Annotated[
        list[str] | None,
        _option(
            "--min-support",
            "N",
            "A share of a group (0.01) or a count (5). Give it twice for both. Default: 0.01 and 5.",
        ),
    ] = None,
    min_confidence: Annotated[float, _option("--min-confidence", "SHARE", "At least this.")] = 0.5,
    max_size: Annotated[int, _option("--max-size", "N", "URLs in a rule, at most.", min=2, max=32)] = 2,
    limit: Annotated[
        int | None,
        _option(
            "--limit",
            "N",
            f"Rules for each group; 0 for all. Default: {_SHOWN} in a terminal's table.",
            min=0,
        ),
    ] = None,
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Mine afresh, and keep no result.")] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Say which results came from the cache.")
    ] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the result as CSV.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Mine the rules of a slice of the history, group by group."""
    settings = settings_of(context)
    from prefetchd.config.units import parse_duration
    from prefetchd.mining.support import parse_support
    from prefetchd.query import output
    from prefetchd.query import question as asking
    from prefetchd.query.dimensions import FOREVER
    from prefetchd.query.engine import QueryEngine
    from prefetchd.store.database import Database
    from prefetchd.store.keys import NodeKey

    question = asking.Question(
        start_ms=0 if start is None else option_value("--from", asking.parse_start, start),
        end_ms=FOREVER if end is None else option_value("--to", asking.parse_end, end),
        last_ms=None if last is None else round(option_value("--last", parse_duration, last) * 1000),
        where=_values("--where", asking.parse_where, where),
        group_by=_values("--group-by", asking.parse_group_by, group_by),
        support=_values("--min-support", parse_support, min_support)
        if min_support
        else asking.DEFAULT_SUPPORT,
        min_confidence=min_confidence,
        max_size=max_size,
    )
    for wrong, message in (
        (as_csv and as_json, "Give --csv or --json, not both."),
        (start and last, "Give --from or --last, not both."),
        (last and (last.strip()[-1].isdigit() or not question.last_ms), "--last: must be a time such as 30d"),
        (start and end and question.start_ms >= question.end_ms, "--from must be before --to."),
        (not 0 <= min_confidence <= 1, f"--min-confidence: must be between 0 and 1, got {min_confidence:g}"),
        (
            "group" in question.group_by and not settings.query.groups,
            "--group-by: query.groups names no group",
        ),
    ):
        if wrong:
            raise UsageError(message)

    with Database(settings, create=False) as database, progress() as on_progress:
        with database.connection() as connection:
            NodeKey(settings).verify(connection)
        on_progress("Querying", 0, None)
        answer = QueryEngine(database, settings).ask(question, cached=not no_cache)
    for line in [*answer.warnings, *(output.explanation(answer) if explain else ())]:
        say(line)
    if as_json:
        output.write_json(answer, limit or None, sys.stdout)
    elif as_csv:
        output.write_csv(answer, limit or None, sys.stdout, printable)
    else:
        _show(answer, _SHOWN if limit is None and sys.stdout.isatty() else limit or None)


def _values(name: str, parse: Callable[[list[str]], T], texts: list[str] | None) -> T:
    return option_value(name, lambda _: parse(texts or []), "")


def _show(answer: "Answer", limit: int | None) -> None:
    """Line by line: a Rich table would take minutes over a long answer."""
    rule_sets = answer.rule_sets(printable)
    for number, found in enumerate(rule_sets):
        name = ", ".join(f"{key} {printable(value or '(none)')}" for key, value in found.group.items())
        gap = "\n" if number and (found.rule_count or rule_sets[number - 1].rule_count) else ""
        print(f"{gap}{name or 'All'}: transactions {found.transactions:,}, rules {found.rule_count:,}")
        if found.rule_count:
            print("Confidence  Support   Count  Rule")
        for rules in found.batches(limit):
            lines = (
                f"{confidence:10.0%} {count / found.transactions:8.1%} {count:7,}  "
                f"{' + '.join(heads)} -> {tail}"
                for heads, tail, count, confidence in rules
            )
            print("\n".join(lines))
    if not rule_sets:
        say(f"No transaction matches. {answer.extent}")
    elif not any(found.rule_count for found in rule_sets):
        say("No rules. Try a lower --min-support or --min-confidence.")
    elif limit and any(found.rule_count > limit for found in rule_sets):
        say(f"Each group is cut to {counted(limit, 'rule')}; --limit 0 lists all.")
