from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from prefetchd.cli.common import JsonFlag, console, print_json, progress, say, settings_of, table
from prefetchd.cli.replaying import CacheSize, Ttl, cache_model
from prefetchd.model import PrefetchdError, UsageError, counted

if TYPE_CHECKING:
    from prefetchd.replay.results import Simulation

_ROWS = (
    ("Hit ratio", "hit_ratio", ".1%"),
    ("Gain in hits", "hit_gain", "+.1%"),
    ("Waiting time saved", "wait_saved", ".1%"),
    ("Extra bytes", "extra_bytes", "+.1%"),
    ("Extra requests", "extra_requests", "+.1%"),
    ("Prefetches", "prefetches", ","),
    ("  used", "used", ","),
    ("  late", "late", ","),
    ("  wasted", "wasted", ","),
    ("Rule usage", "rule_usage", ".1%"),
)


def command(
    context: typer.Context,
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG",
            readable=False,
            help="The logs to learn from, in any order. Without --test, their later half is replayed.",
        ),
    ],
    test: Annotated[
        list[Path] | None,
        typer.Option(metavar="LOG", readable=False, help="A later log to replay. May be repeated."),
    ] = None,
    ttl: Ttl = None,
    cache_size: CacheSize = "256MB",
    policy: Annotated[
        Literal["lru", "gdsf", "rules"], typer.Option(help="What the modelled cache evicts.")
    ] = "lru",
    strategy: Annotated[
        Literal["none", "top", "budget"] | None, typer.Option(help="Replay only this one. Default: all.")
    ] = None,
    decisions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write each prefetch of --strategy, or of the configured one: line, URL, delay.",
        ),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a report with charts, as one file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Replay a log to see what prefetching would gain. Sends nothing, and leaves the database alone."""
    from prefetchd.logs.survey import Survey
    from prefetchd.replay.assessment import assess, caveats, why_no_hits
    from prefetchd.replay.simulation import STRATEGIES, Simulator
    from prefetchd.replay.trace import Trace
    from prefetchd.training.diagnosis import why_no_gain

    settings, tests, survey = settings_of(context), test or [], Survey()
    model = cache_model(ttl, cache_size, policy)
    _check_output("--decisions", decisions, *logs, *tests)
    _check_output("--html", html, *logs, *tests)
    if html and strategy == "none":
        raise UsageError("--html: with --strategy none there is no gain to report")
    with progress() as report:
        report("Reading", 0, None)
        trace = Trace.read(logs, tests, settings, survey)
        if not any(request.learnable for _, request in trace.test):
            cure = why_no_gain(survey, settings, trace.train) or "Give it a later log with some."
            raise PrefetchdError(f"nothing to replay. {cure}")
        simulator = Simulator(trace, model)
        simulation = simulator.run(settings, [strategy] if strategy else STRATEGIES, progress=report)
        cause = why_no_hits(simulation, survey, settings)
        warnings = list(caveats(trace, simulation))
        if html:
            from prefetchd.replay.page import report_page

            assessment = assess(trace, simulator, simulation, settings, report)
            names = ", ".join(log.name for log in tests or logs)
            html.write_text(report_page(assessment, names, cause, warnings), encoding="utf-8")
    if decisions:
        with decisions.open("w", encoding="utf-8") as file:
            file.writelines(simulation.decision_lines(strategy or settings.prefetch.strategy))
    if as_json:
        print_json(simulation.to_dict() | {"cause": cause})
    else:
        _show(simulation, ttl_given=ttl is not None)
    for warning in filter(None, [cause, *warnings]):
        say(warning)


def _check_output(option: str, output: Path | None, *logs: Path) -> None:
    if output is None:
        return
    if not output.parent.is_dir():
        raise UsageError(f"{option}: there is no folder {output.parent}")
    if output.is_dir():
        raise UsageError(f"{option}: {output} is a folder")
    if output.exists() and any(log.exists() and output.samefile(log) for log in logs):
        raise UsageError(f"{option}: {output} is the log itself")


def _show(simulation: "Simulation", *, ttl_given: bool) -> None:
    from prefetchd.replay.assessment import about_revalidations
    from prefetchd.report.figures import duration

    out, demand = console(), simulation.demand
    figures = {name: simulation.figures(name) for name in simulation.records}
    out.print(
        f"Learned {counted(len(simulation.rules), 'rule')} from {counted(len(demand.train), 'request')}, "
        f"then replayed {simulation.requests:,}.\n"
    )
    ceiling = {"hit_ratio": simulation.ceiling_hit_ratio, "hit_gain": simulation.ceiling_hit_gain}
    grid = table("", *(f">{name}" for name in figures), ">ceiling")
    for label, field, style in _ROWS:
        cells = [
            format(getattr(each, field), style) if name != "none" or field == "hit_ratio" else ""
            for name, each in figures.items()
        ]
        cells.append(format(ceiling[field], style) if field in ceiling else "")
        if field == "hit_gain":
            grid.add_row("Hits", *(f"{sum(record.hits):,}" for record in simulation.records.values()))
            if not figures["none"].hit_ratio:
                cells = [cell and "-" for cell in cells]
        grid.add_row(label, *cells)
        if field == "wait_saved":
            saved = [each.seconds_saved for each in figures.values()][1:]
            grid.add_row("Clients' time saved", "", *map(duration, saved))
            if simulation.days >= 1:
                grid.add_row("  a day", "", *(duration(seconds / simulation.days) for seconds in saved))
    out.print(grid)
    out.print("\nThe ceiling turns every miss on a cacheable object that was seen before into a hit.")
    out.print(
        "A log holds no documents, so what the daemon reads in indexes, pages and playlists is left out."
    )
    if demand.ttl is None:
        out.print("Freshness and cacheability are estimated from the log's result tags.")
    elif ttl_given:
        out.print(f"Every object is taken to stay fresh for {demand.ttl:g} s.")
    else:
        out.print(f"The log has no hits to learn freshness from, so {demand.ttl:g} s is assumed; see --ttl.")
    if demand.logged_hit_ratio is not None:
        out.print(
            f"Hit ratio without prefetching: {figures['none'].hit_ratio:.1%} modelled, "
            f"{demand.logged_hit_ratio:.1%} logged. The closer they are, the better the model."
        )
    if note := about_revalidations(simulation):
        out.print(note)
