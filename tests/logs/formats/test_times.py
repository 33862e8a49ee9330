from datetime import datetime

import pytest

from prefetchd.logs.formats import Parser

FORMAT = "%{%F %T %Z}tl %>a %rm %>Hs %ru"


def times(stamps, time_zone=None):
    lines = "".join(f'::1 - - [{stamp}] "GET http://a/ HTTP/1.1" 200 1\n' for stamp in stamps)
    return [request.time for request in Parser(time_zone=time_zone).parse(lines.encode())]


def utc(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


@pytest.mark.parametrize(
    ("stamp", "time_zone"),
    [
        ("14/Nov/2023:23:13:33 CET", None),
        ("14/Nov/2023:14:13:33 PST", None),
        ("14/Nov/2023:22:13:33 GMT", "Asia/Tokyo"),
        ("15/Nov/2023:06:13:33 CST", "Asia/Shanghai"),
        ("14/Nov/2023:16:13:33 CST", "America/Chicago"),
        ("15/Nov/2023:01:13:33 +03", None),
        ("14/Nov/2023:22:13:33.000 +0000", None),
        ("2023-11-14T17:13:33-05:00", None),
        ("2023-11-14T22:13:33Z", None),
        ("14/Nov/2023:16:13:33 +0000", "America/Chicago"),
        ("14/Nov/2023:16:13:33", "America/Chicago"),
        ("14/Nov/2023:17:13:33 -0500", "Asia/Tokyo"),
    ],
)
def test_one_instant_in_many_spellings(stamp, time_zone):
    assert times([stamp], time_zone) == [utc("2023-11-14 22:13:33")]


def test_a_zone_name_in_a_logformat_is_obeyed_or_asked_about():
    parser = Parser(FORMAT)
    log = b"2023-07-01 12:00:00 CEST ::1 GET 200 http://a/\n2023-07-01 12:00:00 XYZT ::1 GET 200 http://a/\n"
    assert [request.time for request in parser.parse(log)] == [utc("2023-07-01 10:00:00")]
    assert "XYZT" in parser.diagnosis()
    assert "squid.time_zone" in parser.diagnosis()


def test_the_repeated_hour_is_told_by_the_step_back():
    walls = ["01:59", "02:10", "02:50", "02:49", "02:05", "02:30", "02:55", "03:01"]
    true = ["28 23:59", "29 00:10", "29 00:50", "29 00:49", "29 01:05", "29 01:30", "29 01:55", "29 02:01"]
    found = times([f"29/Oct/2023:{wall}:00" for wall in walls], "Europe/Berlin")
    assert found == [utc(f"2023-10-{time}") for time in true]


def test_a_zone_name_settles_the_repeated_hour():
    found = times(["29/Oct/2023:02:30:00 CET", "29/Oct/2023:02:30:00 CEST"], "Europe/Berlin")
    assert found == [utc("2023-10-29 01:30"), utc("2023-10-29 00:30")]
