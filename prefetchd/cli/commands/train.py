from pathlib import Path
from typing import Annotated

import typer

from prefetchd.cli.common import JsonFlag, QuietFlag, print_json, progress, say, settings_of
from prefetchd.files import Busy
from prefetchd.model import counted

_PUBLISHED = {
    "first_frequency": "frequent URL",
    "pre_rule": "pair",
    "ass_rule": "rule",
    "ass_rule_max": "best rule",
}


def command(
    context: typer.Context,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            readable=False,
            metavar="LOG",
            help="Default: the configured log and its rotated files. - is standard input.",
        ),
    ] = None,
    if_free: Annotated[
        bool,
        typer.Option("--if-free", help="Do nothing, and exit with 0, if another run or node is training."),
    ] = False,
    quiet: QuietFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Store new log lines, and learn which requests follow which."""
    settings = settings_of(context)
    from prefetchd.runtime import reuse_freed_memory
    from prefetchd.training.train import train

    reuse_freed_memory()
    try:
        with progress(quiet=quiet) as on_progress:
            trained = train(settings, logs or [], on_progress)
    except Busy as busy:
        if not if_free:
            raise
        if not quiet:
            say(str(busy))
        return
    stored, rows = trained.stored, trained.rows
    for warning in stored.warnings:
        say(warning)
    if as_json:
        print_json(
            {
                "lines": stored.lines,
                "malformed": stored.malformed,
                "stored": stored.requests,
                "pruned": trained.pruned,
                "transactions": trained.transactions,
                "gap": trained.gap,
                "days_counted": trained.days_counted,
                "days_reused": trained.days_reused,
                "tables": rows,
                "seconds": round(trained.seconds, 3),
            }
        )
    elif not quiet:
        lines, requests = counted(stored.lines, "new line"), counted(rows["access_log"], "request")
        published = ", ".join(counted(rows[table], noun) for table, noun in _PUBLISHED.items())
        if stored.lines or not rows["access_log"]:
            print(f"Read {lines}; stored {stored.requests:,}, pruned {trained.pruned:,}.")
        else:
            print(f"The daemon or an earlier run had stored every line. Pruned {trained.pruned:,}.")
        found = f", cut at pauses of over {trained.gap:g} s" * (settings.transactions.gap == "auto")
        print(f"History: {requests} in {counted(trained.transactions, 'transaction')}{found}.")
        print(f"Database: {trained.database}")
        print(f"Published in {trained.seconds:.1f} s: {published}.")
    if 0 < stored.requests <= trained.pruned and not (quiet or as_json):
        say(
            "As much was pruned as stored: mining.history counts back from the newest stored request. "
            "To study an older log, give it a database of its own."
        )
    elif not rows["ass_rule_max"] and rows["item_rule"] and not rows["ass_rule"]:
        say('The only rules are about packages in any version. They need prefetch.strategy = "budget".')
    elif not rows["ass_rule_max"]:
        from prefetchd.training.diagnosis import explain_history

        say(f"No rule can fire yet. {explain_history(settings, logs or [])}")
