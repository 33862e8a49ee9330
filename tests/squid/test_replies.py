import time

import pytest
from multidict import CIMultiDict

from prefetchd.squid import replies

NOON, NOW = "Tue, 14 Nov 2023 12:00:00 GMT", 1_699_963_200


@pytest.mark.parametrize(
    ("headers", "hit"),
    [
        ([("X-Cache", "HIT from gw")], True),
        ([("X-Cache", "Hit from cdn"), ("X-Cache", "HIT from parent"), ("X-Cache", "MISS from gw")], False),
        ([("X-Cache", "HIT from cdn"), ("Cache-Status", "cdn;hit, gw;detail=mismatch")], False),
        ([("Cache-Status", "cdn;fwd=miss"), ("Cache-Status", "gw;hit;detail=match")], True),
        ([("Cache-Status", "cdn;hit"), ("X-Cache", "MISS from gw")], False),
        ([], False),
    ],
)
def test_only_our_own_squid_says_whether_it_was_a_hit(headers, hit):
    assert replies.is_hit(CIMultiDict(headers)) is hit


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Cache-Control": "max-age=60, s-maxage=600", "Age": "100"}, 500),
        ({"Cache-Control": "max-age=60", "Age": "100"}, 0),
        ({"Cache-Control": "private, max-age=60"}, 0),
        ({"Date": NOON, "Expires": "Tue, 14 Nov 2023 12:01:00 GMT"}, 60),
        ({"Date": NOON, "Expires": "0"}, 0),
        ({"Date": NOON, "Last-Modified": "Tue, 14 Nov 2023 11:00:00 GMT"}, 720),
        ({"ETag": '"1"', "Age": "²"}, None),
    ],
)
def test_freshness_is_read_as_squid_reads_it(headers, seconds):
    assert replies.fresh_for("http://example.com/", CIMultiDict(headers), NOW) == seconds


@pytest.mark.parametrize(
    ("text", "seconds"), [("120", 120), ("Tue, 14 Nov 2023 12:02:00 GMT", 120), ("soon", None)]
)
def test_retry_after_may_be_seconds_or_a_date(text, seconds):
    assert replies.retry_after(CIMultiDict({"Retry-After": text}), NOW) == seconds


def test_a_date_with_no_zone_is_gmt_wherever_we_are(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        seconds = replies.retry_after(CIMultiDict({"Retry-After": "Tue Nov 14 12:02:00 2023"}), NOW)
    time.tzset()
    assert seconds == 120
