from pathlib import Path

import pytest

from prefetchd.config import Settings
from prefetchd.doctor.gain import check_gain
from prefetchd.squid.conf import SquidConf
from tests.support.predicting import A, B, request

ELSEWHERE = Settings().changed(squid={"proxy": "http://squid.test:3128"})
LARGE = [request(at, A, size=900_000) for at in range(3)]


@pytest.mark.parametrize(
    ("recent", "warned"),
    [
        (LARGE, {"object_size": "and more miss again"}),
        (LARGE[:2], {}),
        ([*LARGE, request(3, B, size=1_000_000, tag="TCP_HIT/200")], {}),
        ([request(0, A, size=9_000_000), request(1, B)], {"object_size": "over prefetch.max_size"}),
        ([request(0, A, tag="TCP_CF_HIT/200")], {"collapsing": "is on"}),
    ],
)
def test_the_log_gives_limits_and_collapsing_away(recent, warned):
    """With no squid.conf at hand, it is all there is to go by."""
    found = {each.check: each.message for each in check_gain(ELSEWHERE, None, recent) if each.level == "warn"}
    assert found.keys() == warned.keys()
    assert all(text in found[check] for check, text in warned.items())


@pytest.mark.parametrize(
    ("limit", "logged", "level"), [("8", 1000, "warn"), ("32", 9_000_000, "ok"), ("32", 40_000_000, "warn")]
)
def test_a_roomy_limit_passes_until_the_log_has_a_larger_object(limit, logged, level):
    conf = SquidConf(Path("squid.conf"), [["maximum_object_size_in_memory", limit, "MB"]])
    settings = Settings().changed(prefetch={"max_size": "256MB"})
    assert next(check_gain(settings, conf, [request(0, A, size=logged)])).level == level
