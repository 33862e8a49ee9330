from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from prefetchd.cli.common import (
    JsonFlag,
    QuietFlag,
    grouped,
    option_value,
    print_json,
    printable,
    progress,
    say,
    settings_of,
)
from prefetchd.model import WEB_SCHEMES, PrefetchdError, UsageError, counted, host_of
from prefetchd.report.figures import size

if TYPE_CHECKING:
    from prefetchd.hoard.run import Report


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def command(
    context: typer.Context,
    urls: Annotated[
        list[str] | None, typer.Argument(metavar="URL", help="Load these, and what usually goes with them.")
    ] = None,
    clients: Annotated[
        list[str] | None,
        _option("--client", "WHO", "An address, subnet, user or group. May be repeated. Default: all."),
    ] = None,
    budget: Annotated[
        str | None, _option("--budget", "N|SIZE", "How much to load: objects (500) or bytes (200MB).")
    ] = None,
    duration: Annotated[
        str | None, _option("--for", "TIME", "Leave out what will be stale within this time, as in 8h.")
    ] = None,
    prefer: Annotated[
        Literal["likely", "small", "slow"] | None, typer.Option(help="Which objects rank higher.")
    ] = None,
    popular: Annotated[
        bool | None, typer.Option("--popular/--no-popular", help="Spend spare budget on popular objects.")
    ] = None,
    save: Annotated[
        Path | None, _option("--save", "FILE", "Save all the candidates, also those over the budget.")
    ] = None,
    load: Annotated[
        Path | None, _option("--load", "FILE", "Plan from saved candidates, not from the history.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan and fetch nothing.")] = False,
    quiet: QuietFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Fill the cache with what clients are likely to need, before an outage."""
    from prefetchd.config.hoard import parse_budget
    from prefetchd.config.units import parse_duration

    if load and (urls or clients):
        raise UsageError("--load takes its candidates from the file; leave out URLs and --client")
    for url in urls or ():
        if not url.startswith(WEB_SCHEMES):
            raise UsageError(f"{url}: not an http:// or https:// URL")
    amount = None if budget is None else option_value("--budget", parse_budget, budget)
    horizon = 0.0 if duration is None else option_value("--for", parse_duration, duration)
    flags = {"budget": amount, "prefer": prefer, "popular": popular}
    settings = settings_of(context).changed(hoard={k: v for k, v in flags.items() if v is not None})

    from prefetchd.hoard import summary
    from prefetchd.hoard.run import Hoard, Order

    order = Order([_as_logged(url) for url in urls or ()], clients or (), horizon, load, save, dry_run)
    with progress(quiet=quiet) as on_progress:
        report = Hoard(settings, order, on_progress, say).run()
    if settings.prefetch.dry_run and not dry_run:
        say("prefetch.dry_run is set, so nothing was fetched.")
    if as_json:
        print_json(summary.as_json(report))
    elif not quiet:
        _print_plan(report)
        _print_result(report, duration)
    _warn_of_the_budget(report, *settings.hoard.budget)
    _check(report)


def _as_logged(url: str) -> str:
    """A URL from a browser's address bar, as Squid would log it."""
    url = url.partition("#")[0]
    scheme, host = url.partition("://")[0], host_of(url)
    path = url.removeprefix(f"{scheme}://{host}")
    host = host.lower().removesuffix(":80" if scheme == "http" else ":443")
    return f"{scheme}://{host}{'' if path.startswith('/') else '/'}{path}"


def _print_plan(report: "Report") -> None:
    from prefetchd.hoard.plan import EXPLANATIONS
    from prefetchd.hoard.summary import mix_of, planned_size, reason_of

    plan = report.plan
    if report.dry_run:
        for candidate in plan.chosen:
            print(printable(f"{size(candidate.size):>9}  {candidate.url}  ({reason_of(candidate)})"))
    if plan.chosen:
        print(f"Plan: {counted(len(plan.chosen), 'object')}, {planned_size(report)} ({mix_of(report)}).")
    if plan.over_budget:
        print(f"Left out {plan.over_budget:,}: over the budget")
    _print_groups("Left out", [(EXPLANATIONS[entry.why], entry.candidate.url) for entry in report.left_out])


def _print_result(report: "Report", duration: str | None) -> None:
    from prefetchd.loading.causes import bytes_from_origins, why_missing
    from prefetchd.loading.proxy import Held

    if not report.held:
        return
    whys = map(why_missing, report.outcomes, report.held)
    _print_groups(
        "Not cached", [(why, c.url) for why, c in zip(whys, report.plan.chosen, strict=True) if why]
    )
    fresh, stale = report.held.count(Held.FRESH), report.held.count(Held.STALE)
    lasting, ending = (f" for {duration}", " by then") if duration else ("", "")
    fetched = size(bytes_from_origins(report.outcomes))
    print(
        f"Fetched {fetched}. Squid holds {fresh + stale:,} of {len(report.held):,}: "
        f"{fresh:,} fresh{lasting}, {stale:,} stale{ending}."
    )


def _print_groups(title: str, entries: list[tuple[str, str]]) -> None:
    for line in grouped(title, entries):
        print(line)


def _warn_of_the_budget(report: "Report", budget: int, unit: str) -> None:
    """Of what the operator counts on. That it leaves out unlikely objects is a budget's job."""
    from prefetchd.hoard.summary import cut_off_by

    if left := report.plan.named_over_budget + (cut_off_by(budget, report) if unit == "bytes" else 0):
        amount = size(budget) if unit == "bytes" else counted(budget, "object")
        objects = counted(left, "object that was", "objects that were")
        say(f"The budget of {amount} left no room for {objects} named or planned. Raise --budget.")


def _check(report: "Report") -> None:
    from prefetchd.loading.causes import why_missing

    if not report.plan.chosen:
        say("Nothing to hoard: no candidate passed the thresholds, the guard and the budget.")
    whys = list(map(why_missing, report.outcomes, report.held))
    if whys and all(whys):
        raise PrefetchdError(f"Nothing was hoarded. {report.plan.chosen[0].url}: {whys[0]}")
