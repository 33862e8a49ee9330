"""With no squid.conf at hand, the log is all there is to go by."""

import pytest

from prefetchd.config import Settings
from prefetchd.doctor.gain import check_gain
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
    found = {each.check: each.message for each in check_gain(ELSEWHERE, recent) if each.level == "warn"}
    assert found.keys() == warned.keys()
    assert all(text in found[check] for check, text in warned.items())
