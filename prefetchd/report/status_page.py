"""The daemon's status page."""

from collections.abc import Mapping, Sequence

from markupsafe import Markup

from prefetchd.report import figures
from prefetchd.report.charts import bar_chart, line_chart
from prefetchd.report.pages import render
from prefetchd.report.status import Status, Summary

# What the totals grew by in each step of time, under the step's start.
Steps = Mapping[int, Mapping[str, float]]

_FEWEST_STEPS = 13
_TONES = {"used": "good", "would_be_used": "good", "late": "warn", "wasted": "bad"}


def status_page(status: Status, steps: Steps, span: str, spans: Sequence[str]) -> str:
    return render(
        "status.html",
        status=status,
        summary=Summary(status),
        charts=_charts(_since_first_activity(steps), status.dry_run),
        span=span,
        spans=spans,
        tones=_TONES,
    )


def _since_first_activity(steps: Steps) -> Steps:
    """A young daemon's few bars should not huddle at the edge."""
    pairs = list(steps.items())
    first = next((place for place, (_, grown) in enumerate(pairs) if grown), 0)
    return dict(pairs[min(first, len(pairs) - _FEWEST_STEPS) :])


def _charts(steps: Steps, dry_run: bool) -> list[Markup]:
    starts = list(steps)
    form = "%b %d" if starts[1] - starts[0] >= 86400 else "%H:%M"
    labels = [figures.moment(start, form) for start in starts]

    def column(name: str) -> list[float]:
        return [grown.get(name, 0) for grown in steps.values()]

    def hit_ratio(name: str = "", sign: int = 0) -> list[tuple[float, float]]:
        return [
            (start, min(1, max(0, (grown.get("hits", 0) + sign * grown.get(name, 0)) / grown["learnable"])))
            for start, grown in steps.items()
            if grown.get("learnable")
        ]

    if dry_run:
        ratios = {"with prefetching, at best": hit_ratio("would_be_used", 1), "now": hit_ratio()}
    else:
        ratios = {"with prefetching": hit_ratio(), "without, estimated": hit_ratio("used", -1)}
    hits = line_chart(
        "Hit ratio",
        ratios,
        x_format=lambda time: figures.moment(time, form),
        y_format=lambda share: f"{round(share * 100, 3):g}%",
        x_ticks=[starts[round(part * (len(starts) - 1) / 4)] for part in range(5)],
    )
    if dry_run:
        planned = {"would be used": column("would_be_used"), "would be fetched": column("prefetches")}
        return [hits, bar_chart("Prefetches", labels, planned)]
    fates = {name: column(name) for name in ("used", "late", "wasted")}
    saved = [
        max(0, gained - lost)
        for gained, lost in zip(column("seconds_gained"), column("seconds_lost"), strict=True)
    ]
    most = max(column("bytes_spent") + column("bytes_wasted"))
    unit, scale = ("MB", 1 << 20) if most >= 1 << 20 else ("KB", 1 << 10)
    series = {"fetched": "bytes_spent", "in vain": "bytes_wasted"}
    traffic = {label: [value / scale for value in column(name)] for label, name in series.items()}
    return [
        hits,
        bar_chart("What became of prefetches", labels, fates, stacked=True),
        bar_chart("Waiting saved, in seconds", labels, {"saved": saved}),
        bar_chart(f"Prefetch traffic, in {unit}", labels, traffic),
    ]
