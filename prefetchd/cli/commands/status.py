from typing import TYPE_CHECKING

import typer

from prefetchd.cli.common import (
    JsonFlag,
    SinceOption,
    console,
    option_value,
    parse_since,
    print_json,
    printable,
    say,
    settings_of,
    table,
)

if TYPE_CHECKING:
    from rich.table import Table

    from prefetchd.report.status import Status

_ROWS = 5
_CURE_WIDTH = 62  # with the figures beside it, a line of 80
_STYLES = {"good": "bold green", "warn": "bold yellow", "": "bold"}


def command(context: typer.Context, since: SinceOption = None, as_json: JsonFlag = False) -> None:
    """Show what the daemon has achieved, and at what cost."""
    from prefetchd.daemon.watch.lookup import find_status
    from prefetchd.report.figures import moment

    start = None if since is None else option_value("--since", parse_since, since)
    status, reason = find_status(settings := settings_of(context), since=start)
    if reason:
        state = "is running" if status.running else "is not running"
        when = moment(status.time, "%Y-%m-%d %H:%M:%S UTC")
        say(f"The daemon {state}, and {reason}. These totals were saved at {when}.")
    if as_json:
        print_json(status.model_dump())
    else:
        _print(status)
    if since is None and not status.totals.get("used") and not status.totals.get("would_be_used"):
        from prefetchd.training.diagnosis import explain_log

        if cause := explain_log(settings, has_rules=bool(status.best_rules)):
            say(f"No gain yet. {cause}")


def _print(status: "Status") -> None:
    from prefetchd.report.figures import duration, moment
    from prefetchd.report.status import Summary

    out, summary = console(), Summary(status)
    state = "Following" if status.running else "Stopped. It followed"
    out.print(printable(f"{state} {status.log} for Squid {status.proxy}, strategy {status.strategy}."))
    live = f" Log lag {duration(status.log_lag_seconds)}, {status.queue_depth} queued."
    out.print(f"Totals since {moment(status.since)}.{live if status.source == 'daemon' else ''}\n")
    for part, message in status.troubles.items():
        out.print(printable(f"Trouble: {part}. {message}"), style="bold red")
    headline, text, tone = summary.verdict()
    out.print(f"{headline} {text}", style=_STYLES[tone])
    for each in _tables(status):
        if each.row_count:
            out.print()
            out.print(each)


def _tables(status: "Status") -> "list[Table]":
    from prefetchd.report.figures import moment, percent, visible
    from prefetchd.report.status import Summary

    summary = Summary(status)
    tiles = table("", ">", "")
    tiles.show_header = False
    for tile in summary.tiles():
        tiles.add_row(*tile)
    funnel, losses = table("From lines to hits", ">"), table("Left out on the way", ">")
    for counts, rows in ((funnel, summary.funnel()), (losses, summary.losses())):
        for label, number in rows:
            counts.add_row(label, f"{number:,}")
    rules = table("After", "Fetch", ">Confidence", title="Best rules")
    for rule in status.best_rules[:_ROWS]:
        rules.add_row(visible(rule.antecedent), visible(rule.descendant), percent(rule.confidence))
    recent = table("UTC", "Fetch", "Fate", title="Recent decisions")
    for decision in status.recent[:_ROWS]:
        recent.add_row(moment(decision.time, "%H:%M:%S"), visible(decision.url), decision.label)
    day, *figures = summary.day_headings
    days = table(day, *(f">{heading}" for heading in figures))
    for row in summary.days():
        days.add_row(*row)
    return [tiles, days, _causes_table(status), funnel, losses, sources_table(status), rules, recent]


def _causes_table(status: "Status") -> "Table":
    """Each cure stands under its cause, since a column of whole sentences would not fit a line."""
    from rich.padding import Padding

    from prefetchd.report.status import Summary

    _, misses, waiting, _ = Summary.cause_headings
    causes = table(f">{misses}", f">{waiting}", "Why requests missed in the last day")
    causes.columns[-1].max_width = _CURE_WIDTH
    for label, *figures, cure in Summary(status).causes():
        causes.add_row(*figures, printable(label))
        if cure:
            causes.add_row("", "", Padding(cure, (0, 0, 0, 2)))
    return causes


def sources_table(status: "Status") -> "Table":
    from prefetchd.report.status import Summary

    name, *figures = Summary.source_headings
    sources = table(name, *(f">{heading}" for heading in figures))
    for row in Summary(status).sources():
        sources.add_row(*map(printable, row))
    return sources
