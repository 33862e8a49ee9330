import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prefetchd.cli.common import JsonFlag, console, print_json, progress, say, settings_of, table
from prefetchd.cli.replaying import CacheSize, Ttl, cache_model
from prefetchd.model import counted

if TYPE_CHECKING:
    from rich.table import Table

    from prefetchd.config import Settings
    from prefetchd.replay.trials import Trial
    from prefetchd.replay.tuning import Tuning

_UNSURE = "The gain there is too small to tell from luck. Tune again on a longer log."


def command(
    context: typer.Context,
    logs: Annotated[
        list[Path],
        typer.Argument(readable=False, metavar="LOG", help="Logs, in any order. They may be compressed."),
    ],
    ttl: Ttl = None,
    cache_size: CacheSize = "256MB",
    max_lines: Annotated[
        int, typer.Option(metavar="N", min=1000, max=3_000_000, help="Use only the newest N GETs.")
    ] = 300_000,
    as_json: JsonFlag = False,
) -> None:
    """Find the settings that gain most on a log. Prints config lines, and sends nothing."""
    from prefetchd.logs.survey import Survey
    from prefetchd.replay.assessment import why_no_hits
    from prefetchd.replay.trace import newest_gets
    from prefetchd.replay.tuning import LogTooShort, Recommendation, tune
    from prefetchd.training.diagnosis import why_no_gain

    settings = settings_of(context)
    model = cache_model(ttl, cache_size)
    with progress() as report:
        report("Reading", 0, None)
        lines, cut = newest_gets(logs, settings, max_lines, survey := Survey())
        try:
            tuning = tune(lines, settings, model, report)
        except LogTooShort as short:
            raise LogTooShort(
                f"{short} {why_no_gain(survey, settings, lines) or 'Give it more days.'}"
            ) from None
        cause = None
        if tuning.verdict is Recommendation.NO_GAIN:
            cause = why_no_hits(tuning.current, survey, settings) or _UNSURE
        elif not tuning.advised.rules:
            cause = why_no_gain(survey, settings, lines)
    if cut:
        say(f"Only the newest {max_lines:,} GETs were used; --max-lines takes more.")
    if as_json:
        print_json(tuning.to_dict() | {"cause": cause})
        return
    out = console()
    out.width = 120
    with out.capture() as findings:
        for part in [*_findings(tuning, settings, ttl_given=ttl is not None), *filter(None, [cause])]:
            out.print(textwrap.fill(part, 96) if isinstance(part, str) else part)
    # The findings are comments, so that the whole output is a config file.
    for line in findings.get().splitlines():
        print(f"# {line}".rstrip())
    print(f"\n{tuning.advised.config_lines()}", end="")


def _findings(tuning: "Tuning", settings: "Settings", *, ttl_given: bool) -> list["str | Table"]:
    from prefetchd.replay.trials import FEW_REQUESTS

    counts, experiments = tuning.requests, tuning.experiments
    parts: list[str | Table] = [
        f"Learned from {counted(counts['learn'], 'request')}, picked (*) on the next {counts['pick']:,}, "
        f"and confirmed on the last {counts['confirm']:,}."
    ]
    if tuning.ttl is not None and not ttl_given:
        parts.append(f"The log has no hits to learn freshness from, so {tuning.ttl:g} s is assumed (--ttl).")
    if counts["confirm"] < FEW_REQUESTS:
        hits = round(experiments["support"][0].plain_hit_ratio * counts["pick"])
        parts.append(
            f"This log is short, so the figures are rough. Gains are relative to the hits without "
            f"prefetching: {hits:,}. Tune again when you have more of it."
        )
    labels = {
        "gap": ("budget: gap", "{1[transactions][gap]}"),
        "support": ("top: support", "{0.mining.min_support}"),
        "confidence": ("top: confidence", "{0.mining.min_confidence:g}"),
        "budget": ("budget: bytes, requests", "{0.prefetch.extra_bytes:g}, {0.prefetch.extra_requests:g}"),
    }
    for name, (title, label) in labels.items():
        rows = [
            (label.format(trial.settings, trial.config()) + (" *" if trial is tuning.picked else ""), trial)
            for trial in experiments[name]
        ]
        parts += ["", _table(title, rows)]
    later = [("current settings", tuning.current_later)]
    if tuning.picked_later:
        later.append(("the pick", tuning.picked_later))
    return [*parts, "", _table("on the last quarter", later), "", _verdict(tuning, settings)]


def _table(title: str, rows: list[tuple[str, "Trial"]]) -> "Table":
    grid = table(
        title.ljust(23), ">Rules", ">Hit ratio", ">Gain", ">Extra bytes", ">Extra requests", ">Rule usage"
    )
    for label, (_, rules, figures, plain_hit_ratio) in rows:
        grid.add_row(
            label,
            f"{rules:,}",
            f"{figures.hit_ratio:.1%}",
            f"{figures.hit_gain:+.1%}" if plain_hit_ratio else "-",
            f"{figures.extra_bytes:+.1%}",
            f"{figures.extra_requests:+.1%}",
            f"{figures.rule_usage:.1%}",
        )
    return grid


def _verdict(tuning: "Tuning", settings: "Settings") -> str:
    from prefetchd.replay.tuning import Recommendation

    advised, limits = tuning.advised, settings.prefetch
    ratios = f"{advised.figures.hit_ratio:.1%}, against {advised.plain_hit_ratio:.1%} without prefetching"
    match tuning.verdict:
        case Recommendation.CHANGE:
            return f"Use the settings below, then run `prefetchd train`. Their hit ratio is {ratios}."
        case Recommendation.KEEP:
            return f"Keep your settings, shown below: the pick is no better. Their hit ratio is {ratios}."
        case Recommendation.OVER_LIMITS:
            return (
                f"No gain held within your limits of {limits.extra_bytes:.1%} extra bytes and "
                f"{limits.extra_requests:.1%} extra requests. Raise prefetch.extra_bytes or "
                "prefetch.extra_requests if you can afford it. Your settings are shown below, unchanged."
            )
    found = "The pick did not gain on the last quarter" if tuning.picked else "Nothing gains on this log"
    return f"{found}. Your settings are shown below, unchanged."
