from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Annotated

import typer

from prefetchd.cli.commands.status import sources_table
from prefetchd.cli.common import JsonFlag, console, print_json, printable, say, settings_of, table
from prefetchd.model import PrefetchdError, Rule, counted

if TYPE_CHECKING:
    from prefetchd.config import Settings
    from prefetchd.report.status import Status
    from prefetchd.training.explain import Explanation

_SHOWN, _DECISIONS_SHOWN = 50, 5
_FIGURES = ">Confidence", ">Support", ">Lead"


def command(
    context: typer.Context,
    url: Annotated[
        str | None, typer.Argument(help="Explain what follows this URL, as Squid logs it.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Every rule, not just each URL's best.")] = False,
    limit: Annotated[
        int | None, typer.Option(min=0, help=f"0 for no limit. Default: {_SHOWN} on a terminal, else none.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the learned rules, or say what a request for one URL would prefetch."""
    settings = settings_of(context)
    from prefetchd.store.database import Database, read_state
    from prefetchd.store.rules import strongest_rules
    from prefetchd.training.explain import NOT_TRAINED, explain

    if limit is None and not as_json and console().is_terminal:
        limit = _SHOWN
    with Database(settings, create=False) as database, database.reading() as connection:
        if url is not None:
            url = url.encode(errors="replace").decode()
            _show_one(url, explain(connection, settings, url), _daemon_status(settings, url), as_json)
            return
        rules = strongest_rules(connection, limit or None, every=every)
        trained = read_state(connection).trained_at is not None
    if as_json:
        print_json([rule._asdict() for rule in rules])
    elif rules:
        listing = table(*_FIGURES, "After", "Fetch")
        for rule in rules:
            listing.add_row(*_figures(rule), printable(rule.antecedent), printable(rule.descendant))
        console().print(listing)
        if len(rules) == limit:
            say(f"Cut to the {counted(len(rules), 'rule')} with most support; --limit 0 lists all.")
    else:
        say("No rules: too little history reaches the [mining] thresholds." if trained else NOT_TRAINED)


def _figures(rule: Rule) -> tuple[str, str, str]:
    lead = "" if rule.lead is None else f"{rule.lead:,.3f} s"
    return f"{rule.confidence:.0%}", f"{rule.frequency:,}", lead


def _daemon_status(settings: "Settings", url: str) -> "Status | None":
    from prefetchd.daemon.watch.lookup import find_status

    try:
        return find_status(settings, url)[0]
    except PrefetchdError:
        return None


def _show_one(url: str, found: "Explanation", status: "Status | None", as_json: bool) -> None:
    from prefetchd.documents.kinds import playlist_format
    from prefetchd.predict.counters import Counters
    from prefetchd.predict.guard import EXPLANATIONS

    sources = Counters.from_dict(status.totals).by_source() if status else {}
    if as_json:
        rules = [rule._asdict() | {"refused": refusal} for rule, refusal in found.rules]
        fetch = found.fetch.descendant if found.fetch else None
        item_rules = [rule._asdict() | {"newest_url": newest} for rule, newest in found.item_rules]
        answer = {"url": url, "fetch": fetch, "reason": found.reason, "rules": rules}
        recent = [decision.model_dump() for decision in status.recent] if status else []
        print_json(
            answer | {"item": found.item, "item_rules": item_rules, "sources": sources, "recent": recent}
        )
        return
    if found.fetch:
        print(f"After {printable(url)}\nfetch {printable(found.fetch.descendant)}")
    else:
        by_others = found.item_rules or (status and status.recent)
        by_what = " by this exact URL's rules" if by_others else ""
        print(f"After {printable(url)}\nnothing is fetched{by_what}: {found.reason}")
    if found.rules:
        listing = table(*_FIGURES, "Descendant", "")
        for rule, refusal in found.rules:
            verdict = (
                f"never: {EXPLANATIONS[refusal]}" if refusal else "fetched" if rule == found.fetch else ""
            )
            listing.add_row(*_figures(rule), printable(rule.descendant), verdict)
        print()
        console().print(listing)
    if found.item_rules:
        print(f"\nWith all versions of a file counted as one, after {printable(found.item)}\n")
        listing = table(*_FIGURES, "Descendant")
        for rule, _ in found.item_rules:
            listing.add_row(*_figures(rule), printable(rule.descendant))
        console().print(listing)
    if kind := playlist_format(url, None):
        print(f'\nWith "budget" and documents.video, segments are fetched from this {kind}, with no rule.')
    if status and sources:
        _show_decisions(url, status)
        print("\nWhat each source of prefetches has done, for all URLs\n")
        console().print(sources_table(status))


def _show_decisions(url: str, status: "Status") -> None:
    from prefetchd.documents.items import item_of
    from prefetchd.predict.ledger import RECENT
    from prefetchd.report.figures import moment

    if status.source != "daemon":
        print("\nOnly a running daemon can say what it did with this URL, through status.listen.")
        return
    lately = f"the running daemon's latest prefetches (it keeps {RECENT:,})"
    if not status.recent:
        print(f"\nOf {lately}, none is of this URL or after it.")
        return
    fates = defaultdict[tuple[str, str], Counter[str]](Counter)
    for decision in status.recent:
        is_it = item_of(decision.url) in (item_of(url), url.partition("?")[0] + "?")
        fates[decision.source, "of it" if is_it else "after it"][decision.fate] += 1
    sums = table("Source", "", ">Prefetches", ">Used", ">Late", ">Wasted")
    for names, counts in sorted(fates.items()):
        figures = counts.total(), counts["used"], counts["late"], counts["wasted"]
        sums.add_row(*map(printable, names), *(f"{figure:,}" for figure in figures))
    latest = table("UTC", "Source", "Fetch", "Fate")
    for each in status.recent[:_DECISIONS_SHOWN]:
        latest.add_row(moment(each.time, "%H:%M:%S"), *map(printable, (each.source, each.url, each.label)))
    print(f"\nThis URL, in any version, among {lately}\n")
    console().print(sums)
    print()
    console().print(latest)
