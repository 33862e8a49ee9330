import pytest

from tests.support.browser import opened
from tests.support.journeys import page_then_picture, visitors
from tests.support.logs import T0, line

MARKUP = "http://a.example/<script>alert(1)</script><img/src=x>\"'&amp;{{7*7}}\u202e.html"
MARKUP_HOST = "http://<b>b.example/"


def test_the_report_is_one_file_that_shows_the_figures_and_keeps_markup_as_text(cli):
    log = cli.directory / "<i>access.log"
    journey = [MARKUP, "http://a.example/picture.png", MARKUP_HOST]
    log.write_text(visitors(lambda n: journey if n % 2 else page_then_picture(n), 900))
    report = cli.directory / "report.html"

    figures = cli.json("simulate", log, "--html", report)["strategies"]

    with opened(report.as_uri(), viewport={"width": 390, "height": 800}) as page:
        assert page.locator(".banner.good").inner_text().startswith("Prefetching would help.")
        assert page.locator("figure:has(svg) h3").all_inner_texts() == [
            "Gain against traffic",
            "Gain over time",
        ]
        for name, each in figures.items():
            row = page.locator("#strategies tr", has=page.get_by_text(name, exact=True))
            assert row.locator("td").nth(1).inner_text() == f"{each['hit_ratio']:.1%}"
        best_rule = page.locator("#rules tbody tr").first.locator("td").all_inner_texts()
        assert best_rule[:2] == [MARKUP.replace("\u202e", "\\u202e"), journey[1]]
        assert page.locator("#sites td.url").all_inner_texts() == ["a.example"]
        assert "<i>access.log" in page.locator("header").inner_text()
        assert page.locator("img, i, a").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert not (cli.directory / "prefetchd.db").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--html", "access.log"], "is the log itself"),
        (["--html", "."], "is a folder"),
        (["--html", "missing/report.html"], "no folder"),
        (["--html", "report.html", "--strategy", "none"], "no gain to report"),
    ],
)
def test_a_report_that_cannot_be_made_is_refused_and_the_log_is_kept(cli, options, cause):
    cli.log.write_text(text := visitors(page_then_picture, 10))
    assert cause in cli.run("simulate", cli.log, *options, code=2).stderr
    assert cli.log.read_text() == text


def test_the_report_carries_every_warning_of_the_terminal(cli):
    # One address and no rule, though `budget` gains from its live counts; and the test log is not later.
    pages = [f"http://a.example/{number % 20}" for number in range(1500)]
    cli.log.write_text("".join(line(T0 + 20 * turn, url) for turn, url in enumerate(pages)))
    (test := cli.directory / "test.log").write_text(cli.log.read_text().replace(" 1000 ", " 1001 "))
    report = cli.directory / "report.html"
    warnings = cli.run("simulate", cli.log, "--test", test, "--html", report).stderr.splitlines()
    assert any("single address" in each for each in warnings)
    assert any("overlaps" in each for each in warnings)
    with opened(report.as_uri()) as page:
        shown = " ".join(page.locator(".banner").all_inner_texts())
    assert [shown.count(each) for each in warnings] == [1] * len(warnings)
