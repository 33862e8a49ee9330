"""Line charts for the docs. Needs matplotlib, which prefetchd itself does not."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

IMAGES = Path(__file__).parent.parent / "docs" / "img"

# Okabe and Ito's colours, and a marker each, tell lines apart without colour vision.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555")
_MARKERS = "os^Dvx"


class Chart(NamedTuple):
    title: str
    x_label: str
    y_label: str
    x: Sequence[float]
    lines: Mapping[str, Sequence[float]]
    percent: bool = False  # the values are shares of 1
    log_x: bool = False
    log_y: bool = False


def save(path: Path, *charts: Chart, columns: int = 3) -> None:
    """Draw the charts side by side, as SVG or PNG by the suffix. The same data gives the same bytes."""
    columns = min(columns, len(charts))
    rows = -(-len(charts) // columns)
    with rc_context({"svg.hashsalt": "prefetchd", "svg.fonttype": "none", "font.size": 9}):
        figure = Figure(figsize=(max(4.2 * columns, 6), 3.3 * rows), layout="constrained")
        for place, chart in enumerate(charts, 1):
            _draw(figure.add_subplot(rows, columns, place), chart)
        path.parent.mkdir(parents=True, exist_ok=True)
        blank = dict.fromkeys(["Date", "Creator"] if path.suffix == ".svg" else ["Software"])
        figure.savefig(path, dpi=110, metadata=blank)


def _draw(axes, chart: Chart) -> None:
    for number, (name, values) in enumerate(chart.lines.items()):
        style = number % len(_COLOURS)
        axes.plot(chart.x, values, label=name, color=_COLOURS[style], marker=_MARKERS[style], markersize=4)
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    if not chart.log_x:
        axes.locator_params(axis="x", nbins=6)
    plain = FuncFormatter(lambda value, _: f"{value:,.10g}")
    axes.xaxis.set_major_formatter(plain)
    axes.yaxis.set_major_formatter(PercentFormatter(1) if chart.percent else plain)
    if not chart.log_y:
        axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if len(chart.lines) > 1:
        axes.legend(frameon=False)


def markdown(chart: Chart) -> str:
    """The chart's values as a table, a row for each x."""
    rows = [[chart.x_label, *chart.lines], ["---:"] * (len(chart.lines) + 1)]
    for x, *values in zip(chart.x, *chart.lines.values(), strict=True):
        rows.append([f"{x:,.10g}", *(f"{v:.1%}" if chart.percent else f"{v:,.3f}" for v in values)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
