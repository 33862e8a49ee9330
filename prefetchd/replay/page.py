"""The report of `simulate --html`."""

import heapq
import math
from collections.abc import Sequence

from markupsafe import Markup

from prefetchd.replay.assessment import Assessment, about_revalidations
from prefetchd.replay.results import NONE, Simulation
from prefetchd.report import figures
from prefetchd.report.charts import line_chart
from prefetchd.report.pages import render

_ROWS = 10
_MOST_PERIODS, _REQUESTS_A_PERIOD = 36, 200
_HOUR, _DAY = 3600, 86400
_TICK_STEPS = (1, 10, 60, 300, 900, 1800, _HOUR, 2 * _HOUR, 3 * _HOUR, 6 * _HOUR, 12 * _HOUR, _DAY)


def report_page(
    assessment: Assessment, log_name: str, no_gain: str | None = None, warnings: Sequence[str] = ()
) -> str:
    simulation, best = assessment.simulation, assessment.best
    # One order for both charts, so that a strategy keeps its colour.
    strategies = sorted(
        (trial.strategy for trial in assessment.trials), key=lambda name: name != best.strategy
    )
    # By hits: ranked by time, one stalled download would make a rule the best.
    useful = (rule for rule in simulation.by_rule(best.strategy) if rule[1].used)
    rules = heapq.nlargest(_ROWS, useful, key=lambda rule: rule[1].used)
    sites = [site for site in simulation.by_site(best.strategy)[:_ROWS] if site[1].seconds_saved > 0]
    return render(
        "simulation.html",
        log_name=log_name,
        no_gain=no_gain,
        warnings=warnings,
        revalidations=about_revalidations(simulation),
        assessment=assessment,
        simulation=simulation,
        best=best,
        timed=any(ask.request.elapsed_ms is not None for ask in simulation.demand.test),
        against_traffic=_against_traffic(assessment, strategies),
        over_time=_over_time(simulation, strategies),
        rules=rules,
        sites=sites,
    )


def _against_traffic(assessment: Assessment, strategies: list[str]) -> Markup:
    series = {}
    for name in strategies:
        trials = assessment.budget_curve if name == "budget" else assessment.trials
        points = [(t.figures.extra_bytes * 100, t.gain * 100) for t in trials if t.strategy == name]
        series[name] = [(0.0, 0.0), *sorted(points)]
    return line_chart(
        "Gain against traffic",
        series,
        x_format=lambda percent: f"{percent:g}%",
        y_format=lambda points: f"{points:+g}" if points else "0",
        x_title="Extra bytes from origins",
        note="Points of hit ratio gained."
        + (
            " budget is shown from a quarter of your limits to twice them." if assessment.budget_curve else ""
        ),
    )


def _over_time(simulation: Simulation, strategies: list[str]) -> Markup:
    first, last = simulation.demand.test[0].start, simulation.demand.test[-1].start
    count = max(2, min(_MOST_PERIODS, simulation.requests // _REQUESTS_A_PERIOD))
    length = (last - first) / count
    # A night's few requests would swing the line at random.
    least = max(1, simulation.requests // count // 10)
    series = {
        name: [
            (start + length / 2, 100 * gain.hits / gain.requests)
            for start, gain in simulation.over_time(name, count)
            if gain.requests >= least
        ]
        for name in (*strategies, NONE)
    }
    span = last - first
    step = next((step for step in _TICK_STEPS if span <= 6 * step), math.ceil(span / 6 / _DAY) * _DAY)
    form = (
        "%d %b" if step >= _DAY else "%a %H:%M" if step > 3 * _HOUR else "%H:%M" if step >= 60 else "%H:%M:%S"
    )
    return line_chart(
        "Gain over time",
        series,
        x_format=lambda time: figures.moment(time, form),
        y_format=lambda percent: f"{percent:g}%",
        x_ticks=range(math.ceil(first / step) * step, math.floor(last) + 1, step),
        x_title="UTC",
        note="Hit ratio. The gain is the gap above the line for none. Nearly idle periods are left out.",
    )
