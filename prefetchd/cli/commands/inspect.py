import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prefetchd.cli.common import JsonFlag, console, print_json, printable, progress, say, settings_of, table
from prefetchd.cli.tunnels import tunnel_table
from prefetchd.model import PrefetchdError, Request
from prefetchd.report.figures import duration, moment

if TYPE_CHECKING:
    from prefetchd.logs.survey import Survey


def command(
    context: typer.Context,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            readable=False,
            metavar="LOG",
            help="May be compressed; - is standard input. Default: squid.access_log.",
        ),
    ] = None,
    records: Annotated[
        bool, typer.Option("--records", help="Print each line that parses as a JSON object instead.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what a log holds and how much of it prefetching can help."""
    from prefetchd.logs.own import OwnLines
    from prefetchd.logs.reader import LogReader
    from prefetchd.logs.survey import Survey
    from prefetchd.training import diagnosis

    settings = settings_of(context)
    readers = [LogReader(path, settings) for path in logs or [settings.squid.access_log]]
    survey = Survey(sample=diagnosis.SAMPLE)
    failures: list[str] = []
    with progress(quiet=records) as show:
        for done, reader in enumerate(readers):
            show(f"Reading {reader.name}", done, len(readers) if len(readers) > 1 else None)
            requests = _until_failure(reader, failures)
            if records:
                _print_records(requests)
                if 0 < reader.parser.malformed < reader.parser.lines:
                    say(f"{reader.name}: {reader.parser.diagnosis()}")
            else:
                survey.add(OwnLines(settings).others(requests))
                survey.finish(reader.parser)
    # What could be read is still worth showing.
    if not records and (survey.first is not None or not failures):
        promising, verdict = diagnosis.verdict(survey, settings)
        merged = diagnosis.merged_clients(survey.newest(), settings)
        notes = [merged] if merged and merged != verdict else []
        if as_json:
            print_json(survey.to_dict() | {"promising": promising, "verdict": verdict, "notes": notes})
        else:
            _print_survey(survey, notes, verdict)
    if failures:
        raise PrefetchdError("\n".join(failures))


def _until_failure(requests: Iterable[Request], failures: list[str]) -> Iterator[Request]:
    try:
        yield from requests
    except PrefetchdError as failure:
        failures.append(str(failure))


def _print_records(requests: Iterable[Request]) -> None:
    sys.stdout.writelines(
        json.dumps(
            {
                "time": request.time,
                "elapsed_ms": request.elapsed_ms,
                "client": None if request.address == "-" else request.address,
                "user": request.user,
                "result": request.result,
                "status": request.status,
                "bytes": request.size,
                "method": request.method,
                "url": request.url,
                "content_type": request.content_type,
            }
        )
        + "\n"
        for request in requests
    )


def _print_survey(survey: "Survey", notes: list[str], verdict: str) -> None:
    from prefetchd.logs.survey import MOST_TRACKED

    out = console()
    facts = {"Format": survey.format_name, "Lines": f"{survey.lines:,}"}
    if survey.first is not None and survey.last is not None:
        start, length = moment(survey.first, "%Y-%m-%d %H:%M"), duration(survey.last - survey.first)
        facts["Span"] = f"{start} to {moment(survey.last)} ({length})"
        facts["Clients"] = f"{'at least ' * (survey.clients >= MOST_TRACKED)}{survey.clients:,}"
        facts["Hit ratio"] = (
            f"unknown: the log has no result tags{' that are known' * bool(survey.unknown_tags)}"
        )
    if survey.hit_ratio is not None:
        facts["Hit ratio"] = f"{survey.hit_ratio:.1%} of requests"
        if survey.byte_hit_ratio is not None:
            facts["Hit ratio"] += f", {survey.byte_hit_ratio:.1%} of bytes"
        if revalidated := survey.revalidated_ratio:
            facts[""] = (
                f"Without revalidations it is {survey.hit_ratio - revalidated:.1%}. Squid counts those as "
                "hits, and `simulate` as misses, since the client waits for the origin."
            )
    if misses := survey.misses:
        facts["Misses"] = (
            f"{misses:,} usable: {survey.repeat_misses / misses:.1%} seen before, "
            f"{survey.new_versions / misses:.1%} new versions, {survey.segments / misses:.1%} video segments"
        )
    for name, value in facts.items():
        out.print(f"{name:<11}{value}")
    if survey.lines:
        kinds = table("Kind of line", ">Lines", ">Share", "What to do")
        kinds.columns[0].no_wrap = True
        for share in survey.shares():
            kinds.add_row(share.label, f"{share.lines:,}", f"{share.share:.1%}", share.advice)
        out.print()
        out.width = min(out.width, 120)
        out.print(kinds)
    if survey.kinds["tunnels"]:
        out.print()
        out.print(tunnel_table(survey.tunnels))
        out.print(f"Tunnels carry {survey.tunnelled_share:.1%} of the log's bytes.")
    for example in survey.examples[:2]:
        out.print(f"Malformed: {printable(example)}", no_wrap=True, overflow="ellipsis")
    out.print()
    for note in notes:
        out.print(note, soft_wrap=not out.is_terminal)
    out.print(verdict, style="bold", soft_wrap=not out.is_terminal)
