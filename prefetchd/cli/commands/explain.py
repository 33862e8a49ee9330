from typing import TYPE_CHECKING, Annotated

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
from prefetchd.model import WEB_SCHEMES, PrefetchdError, UsageError, counted

if TYPE_CHECKING:
    from prefetchd.config import Settings
    from prefetchd.explain.documents import Document
    from prefetchd.explain.requests import Job, UrlRequest

_TIME = "%Y-%m-%d %H:%M:%S"
_NOTHING = (
    "The record has no request {}. It holds what the daemon saw in the last days, "
    "and starts afresh when a client is forgotten."
)


def command(
    context: typer.Context,
    subject: Annotated[
        str, typer.Argument(metavar="URL|CLIENT", help="A URL, or a client's address or login.")
    ],
    since: SinceOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Say why a URL missed, or why a client's jobs were slow.

    For a playlist or a package index that Squid holds, it also shows what is read in it and what would be
    fetched. No origin is contacted.
    """
    start = 0.0 if since is None else option_value("--since", parse_since, since)
    settings = settings_of(context)
    if "/" in subject and not subject.startswith(WEB_SCHEMES):
        raise UsageError(f"{subject!r} is neither a client nor a URL that begins with http:// or https://.")
    try:
        (_explain_url if subject.startswith(WEB_SCHEMES) else _explain_client)(
            subject, settings, start, as_json
        )
    except PermissionError:
        raise PrefetchdError(f"Only the daemon's user may read the record in {settings.state_dir}.") from None


def _explain_url(url: str, settings: "Settings", since: float, as_json: bool) -> None:
    from prefetchd.explain.documents import cached_document
    from prefetchd.explain.requests import requests_for

    requests = option_value("URL", lambda text: requests_for(text, settings, since), url)
    document = cached_document(url, settings)
    if not requests:
        say(_NOTHING.format("for this URL"))
    if as_json:
        rows = [each.model_dump() for each in requests]
        print_json({"url": url, "requests": rows, "document": document and document.model_dump()})
        return
    if requests:
        _print_requests(requests)
    if document:
        _print_document(document)


def _explain_client(client: str, settings: "Settings", since: float, as_json: bool) -> None:
    from prefetchd.explain.requests import jobs_of, latest_clients

    if not (jobs := jobs_of(client, settings, since)):
        say(_NOTHING.format("of this client"))
        if others := latest_clients(settings):
            say(printable(f"The latest clients are {', '.join(others)}."))
    if as_json:
        print_json({"client": client, "jobs": [job.model_dump() for job in jobs]})
    else:
        for job in jobs:
            _print_job(job)


def _print_requests(requests: "list[UrlRequest]") -> None:
    from prefetchd.report.causes import advice_for
    from prefetchd.report.figures import duration, moment

    out, rows = console(), table("UTC", "Client", ">Took", "What happened")
    for each in requests:
        if each.cause:
            story = f"Miss. {advice_for(each.cause).label}{each.detail and ': '}{each.detail}."
        else:
            story = f"Hit, prefetched (source: {each.source})." if each.source else "Hit."
        story += f" It saved {duration(each.seconds_saved)}." if each.seconds_saved else ""
        rows.add_row(
            moment(each.time, _TIME), printable(each.client), duration(each.seconds), printable(story)
        )
    out.print(rows)
    for cause in dict.fromkeys(each.cause for each in requests):
        if cause:
            label, cure = advice_for(cause)
            out.print(f"\n{printable(label)}. {cure}")


def _print_document(document: "Document") -> None:
    out = console()
    out.print(f"\nSquid holds this {document.kind}.", style="bold")
    for sentence in [f"It cannot be used: {document.error}."] if document.error else document.read:
        out.print(printable(sentence))
    if document.would_fetch:
        rows = table("Would fetch", "When")
        for each in document.would_fetch:
            rows.add_row(
                printable(each.url), printable(f"never: {each.refused}" if each.refused else each.why)
            )
        out.print()
        out.print(rows)


def _print_job(job: "Job") -> None:
    from prefetchd.report.causes import advice_for
    from prefetchd.report.figures import duration, moment, visible

    out = console()
    out.print(f"{moment(job.time, _TIME)} UTC, starting with {visible(job.first_url)}", style="bold")
    out.print(
        f"{counted(job.requests, 'request')} in {duration(job.seconds)}: {counted(job.hits, 'hit')}. "
        f"Prefetches served {job.prefetched:,}, wholly or in part, and saved {duration(job.seconds_saved)}."
    )
    for group in job.causes:
        cost = f"{counted(group.misses, 'miss', 'misses')}, {duration(group.seconds)}"
        label = advice_for(group.cause).label
        out.print(printable(f"  {cost}. {label}{group.detail and ': '}{group.detail}."))
        out.print(f"    Such as {visible(group.examples[0])}\n    {group.cure}")
    out.print()
