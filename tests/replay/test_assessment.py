import pytest

from prefetchd.replay.assessment import Conclusion, assess
from prefetchd.replay.page import report_page
from prefetchd.replay.results import CacheModel
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import read_trace
from tests.support.journeys import never_again, page_then_picture, picture_half_the_time, visitors
from tests.support.logs import T0, line


def assessment(cli, text, strategies=("top",), ttl=300):
    cli.log.write_text("".join(sorted(text.splitlines(keepends=True))))
    trace = read_trace(cli.log, None, cli.settings)
    simulator = Simulator(trace, CacheModel(ttl))
    return assess(trace, simulator, simulator.run(cli.settings, strategies), cli.settings)


def mostly_new(n):
    return page_then_picture(n // 40) if n % 40 == 0 else never_again(n)


USEFUL = visitors(page_then_picture, 1100)
TUNNELS = visitors(lambda _: ["b.example:443"] * 8, 1100, method="CONNECT", tag="TCP_TUNNEL/200")
CASES = {
    Conclusion.GAIN: (USEFUL, "Prefetching would help."),
    Conclusion.SMALL_GAIN: (visitors(mostly_new, 2400), "only a little"),
    Conclusion.NO_GAIN: (visitors(never_again, 1100), "Even perfect prediction would reach only 0.0%"),
    Conclusion.FEW_REQUESTS: (visitors(page_then_picture, 100), "too short"),
    Conclusion.LITTLE_COVERED: (USEFUL + TUNNELS, "just 20.0% of the log"),
    Conclusion.POOR_MODEL: (visitors(page_then_picture, 1100, tag="TCP_HIT/200"), "own hit ratio is 100.0%"),
    Conclusion.OVER_LIMITS: (visitors(picture_half_the_time, 1100), "more than your limits"),
}


@pytest.mark.parametrize("conclusion", Conclusion)
def test_the_headline_is_no_kinder_than_the_log_deserves(cli, conclusion):
    text, words = CASES[conclusion]
    found = assessment(cli, text)
    page = report_page(found, "access.log")
    assert found.conclusion is conclusion
    assert words in page
    assert ('class="banner good"' in page) == (conclusion is Conclusion.GAIN)


def test_a_strategy_within_the_limits_is_preferred_to_one_that_gains_more_beyond_them(cli):
    found = assessment(cli, CASES[Conclusion.OVER_LIMITS][0], ("top", "budget"))
    top, budget = found.trials
    assert top.gain > budget.gain > 0
    assert found.best is budget


def test_the_curve_passes_through_the_configured_budget_and_rises_with_the_limits(cli):
    found = assessment(cli, CASES[Conclusion.OVER_LIMITS][0], ("budget",))
    assert found.trials[0] in found.budget_curve
    assert found.budget_curve[0].gain < found.budget_curve[-1].gain


def test_a_single_empty_reply_still_makes_a_page(cli):
    found = assessment(cli, line(T0, "http://a.example/", size=0, elapsed=0), ("top", "budget"))
    assert "No prefetch was used" in report_page(found, "access.log")
