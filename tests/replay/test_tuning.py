import pytest

from prefetchd.config import Settings
from prefetchd.logs.formats import Parser
from prefetchd.replay.results import CacheModel
from prefetchd.replay.trials import budget_steps
from prefetchd.replay.tuning import Recommendation, clearly_more, tune
from tests.support.journeys import never_again, page_then_picture, picture_half_the_time, visitors


def tuned(text, **sections):
    return tune(Parser().parse(text.encode()), Settings().changed(**sections), CacheModel(300))


def test_settings_that_already_get_all_the_gain_are_kept():
    tuning = tuned(visitors(page_then_picture, 200), mining={"min_support": 4})
    assert tuning.verdict is Recommendation.KEEP
    assert tuning.advised.config()["mining"]["min_support"] == 4


def test_a_gain_that_ends_before_the_last_quarter_is_not_advised():
    text = visitors(page_then_picture, 150) + visitors(never_again, 50, first=150)
    tuning = tuned(text, mining={"min_support": 500})
    assert tuning.picked.gain == 0.5
    assert tuning.verdict is Recommendation.NO_GAIN
    assert tuning.advised.config()["mining"]["min_support"] == 500


def test_the_last_quarter_has_no_say_in_the_pick():
    start = visitors(page_then_picture, 150)
    one, other = (
        tuned(start + visitors(end, 50, first=150)).to_dict() for end in (never_again, page_then_picture)
    )
    assert one["experiments"] == other["experiments"]
    assert one["confirmation"]["picked"]["config"] == other["confirmation"]["picked"]["config"]
    assert one["confirmation"]["picked"]["hit_ratio"] < other["confirmation"]["picked"]["hit_ratio"]


def test_a_pick_that_turns_wasteful_in_the_last_quarter_is_not_advised():
    text = visitors(page_then_picture, 150) + visitors(picture_half_the_time, 50, first=150)
    assert tuned(text, mining={"min_support": 500}).verdict is Recommendation.OVER_LIMITS


def test_no_pick_is_wider_than_the_limits():
    text = visitors(picture_half_the_time, 600)
    tuning = tuned(text, prefetch={"extra_bytes": 0.1, "extra_requests": 0.1})
    assert all(trial.figures.extra_bytes > 0.15 for trial in tuning.experiments["support"])
    assert tuning.experiments["budget"][-1].gain > tuning.picked.gain
    assert tuning.picked.strategy == "budget"
    assert tuning.picked.settings.prefetch.extra_bytes <= 0.1


@pytest.mark.parametrize(
    ("won", "lost", "clear"), [(0, 0, False), (3, 0, False), (55, 45, False), (30, 5, True)]
)
def test_a_lead_that_chance_explains_is_not_clear(won, lost, clear):
    assert clearly_more(bytearray([1] * won + [0] * lost), bytearray([0] * won + [1] * lost)) is clear


@pytest.mark.parametrize("limit", [0, 0.123456789, 1])
def test_budget_steps_are_valid_and_distinct_and_include_the_configured_limits(limit):
    steps = budget_steps(Settings().changed(prefetch={"extra_bytes": limit, "extra_requests": limit}))
    limits = [step.prefetch.extra_bytes for step in steps]
    assert limit in limits
    assert limits == sorted(set(limits))
