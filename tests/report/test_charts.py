import pytest

from prefetchd.report.charts import bar_chart, line_chart
from tests.support.browser import opened

MARKUP = "</svg><img src=x>&lt;"


def test_markup_in_any_label_stays_text(tmp_path):
    bars = bar_chart(MARKUP, [MARKUP, "\x1b\u202e"], {MARKUP: [1, 2], "b": [3, -1]}, note=MARKUP)
    lines = line_chart("lines", {MARKUP: [(0, 1), (1, 2)]}, x_title=MARKUP, y_format=lambda _: MARKUP)
    (path := tmp_path / "charts.html").write_text(bars + lines)
    with opened(path.as_uri()) as page:
        assert page.locator("img").count() == 0
        first, second = (svg.locator("text").all_text_contents() for svg in page.locator("svg").all())
    assert {MARKUP, "\\x1b\\u202e"} <= set(first)
    assert second.count(MARKUP) > 2


@pytest.mark.parametrize("values", [[5], [1e-9, 2e-9], [0, 10**15], [-3, -3], [0.25, 0]])
def test_any_numbers_can_be_drawn(values):
    assert "<svg" in line_chart("", {"a": list(enumerate(values))})
    assert "<svg" in bar_chart("", ["x"] * len(values), {"a": values, "b": values}, stacked=True)


def test_a_chart_of_nothing_says_so():
    for chart in (line_chart("", {"a": []}), bar_chart("", [], {}), bar_chart("", ["x"], {"a": [0]})):
        assert "Nothing yet" in chart
