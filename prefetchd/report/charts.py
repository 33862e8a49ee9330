"""Charts as inline SVG. pygal does the geometry; colours and fonts come from the page's style sheet."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

import pygal
from markupsafe import Markup
from pygal.etree import etree
from pygal.style import Style

from prefetchd.report import figures
from prefetchd.report.pages import render

Format = Callable[[float], str]

_WIDTH, _HEIGHT = 520, 230
_MOST_X_LABELS = 7
_MOST_DOTS = 30
_UNUSED = {"defs", "desc", "title", "script", "style"}

etree.to_etree()  # the same tree whether or not lxml is installed


def line_chart(
    title: str,
    series: Mapping[str, Sequence[tuple[float, float]]],
    *,
    x_format: Format = figures.compact,
    y_format: Format = figures.compact,
    x_ticks: Sequence[float] | None = None,
    x_title: str = "",
    note: str = "",
) -> Markup:
    """A line through each series of (x, y). The y axis includes zero."""
    points = [point for line in series.values() for point in line]
    chart = _chart(pygal.XY, [y for _, y in points], y_format, x_title)
    ticks = x_ticks or _ticks([x for x, _ in points])
    chart.x_labels = [{"value": x, "label": figures.visible(x_format(x))} for x in ticks]
    for name, line in series.items():
        chart.add(name, list(line), show_dots=len(line) <= _MOST_DOTS)
    return _figure(chart if points else None, title, series, note)


def bar_chart(
    title: str,
    labels: Sequence[str],
    series: Mapping[str, Sequence[float]],
    *,
    stacked: bool = False,
    y_format: Format = figures.compact,
    x_title: str = "",
    note: str = "",
) -> Markup:
    """A bar of each series at each label. Of many labels, only some are written."""
    values = [value for bars in series.values() for value in bars]
    columns = list(zip(*series.values(), strict=True))
    heights = [sum(filter(sign, c)) for c in columns for sign in (_above, _below)] if stacked else values
    chart = _chart(pygal.StackedBar if stacked else pygal.Bar, heights, y_format, x_title)
    step = math.ceil(len(labels) / _MOST_X_LABELS)
    chart.x_labels = [figures.visible(text, 24) if i % step == 0 else "" for i, text in enumerate(labels)]
    for name, bars in series.items():
        chart.add(name, [value or None for value in bars])
    return _figure(chart if any(values) else None, title, series, note)


def _above(value: float) -> bool:
    return value > 0


def _below(value: float) -> bool:
    return value < 0


def _chart(kind: Any, heights: list[float], y_format: Format, x_title: str) -> Any:
    ticks = _ticks([0, *heights])
    return kind(
        width=_WIDTH,
        height=_HEIGHT,
        margin=6,
        margin_right=24,
        spacing=8,
        style=Style(label_font_size=12, major_label_font_size=12, title_font_size=12),
        css=[],
        js=[],
        no_prefix=True,
        show_legend=False,
        truncate_label=-1,
        dots_size=3,
        range=(ticks[0], ticks[-1]),
        y_labels=[{"value": y, "label": figures.visible(y_format(y))} for y in ticks],
        x_title=figures.visible(x_title) or None,
    )


def _ticks(values: Sequence[float]) -> list[float]:
    """A few round numbers that span the values."""
    low, high = min(values, default=0), max(values, default=0)
    least_step = (high - low) / 5 or 1
    if all(isinstance(value, int) for value in values):
        least_step = max(least_step, 1)
    power = 10 ** math.floor(math.log10(least_step))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least_step)
    first = math.floor(low / step)
    return [number * step for number in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _figure(chart: Any, title: str, names: Iterable[str], note: str) -> Markup:
    svg = None if chart is None else _svg(chart.render_tree(), figures.visible(title))
    return Markup(render("chart.html", title=title, names=list(names), note=note, svg=svg))


def _svg(root: ElementTree.Element, title: str) -> Markup:
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if isinstance(child.tag, str) and child.tag not in _UNUSED]
    root.attrib = {"viewBox": f"0 0 {_WIDTH} {_HEIGHT}", "role": "img", "aria-label": title}
    # pygal's own render() can undo the escaping of text, so the tree is written out here.
    return Markup(ElementTree.tostring(root, encoding="unicode"))
