"""No line from a wrong clock passes for the newest request."""

import time

import pytest

from prefetchd.store.retention import SAMPLE, newest_ms
from prefetchd.training.train import train
from tests.support.logs import T0, line, visits

HOUR, DAY = 3600, 86400
URLS = ["http://example.com/a", "http://example.com/b"]


def newest(*times):
    return newest_ms(sorted((round(each * 1000) for each in times), reverse=True)) / 1000


@pytest.mark.parametrize("ahead", [HOUR, 23 * HOUR, 80 * DAY])
@pytest.mark.parametrize("strays", [1, 300])
def test_lines_from_the_future_are_passed_over(ahead, strays):
    now = round(time.time())
    future = [now + ahead + n for n in range(strays)]
    assert newest(T0, T0 + 1, *future) == T0 + 1
    assert newest(now - 9, now - 5, *future) == now - 5


def test_a_lone_line_long_after_a_log_is_passed_over_but_new_traffic_is_not():
    log = range(T0, T0 + 2000)
    assert newest(*log, T0 + 60 * DAY) == log[-1]
    assert newest(*log, *range(T0 + 60 * DAY, T0 + 60 * DAY + 20)) == T0 + 60 * DAY + 19
    assert newest(*log, T0 + 20 * HOUR) == T0 + 20 * HOUR


@pytest.mark.parametrize("ahead", [9 * HOUR, 30 * DAY])
def test_a_log_that_is_steadily_ahead_has_its_own_newest_line(ahead):
    end = round(time.time()) + ahead
    assert newest(*range(end - 12 * HOUR, end + 1, 60)) == end


@pytest.mark.parametrize(
    ("history", "age", "ahead"), [("1d", 2 * HOUR, 23 * HOUR), ("30d", 900 * DAY, 9 * DAY)]
)
def test_a_line_from_the_future_prunes_nothing(either_database, history, age, ahead):
    cli, now = either_database, time.time()
    cli.configure(mining={"history": history})
    cli.log.write_text(visits(URLS, start=now - age) + line(now + ahead, "http://example.com/stray"))
    assert train(cli.settings, []).rows["access_log"] == 13
    assert URLS[1] in cli.run("query", "--last", "1h", "--min-support", "5").stdout


def test_a_log_that_is_ahead_prunes_nothing_before_its_time(cli):
    cli.configure(mining={"history": "2h"})
    now = time.time()
    cli.log.write_text("".join(line(now + n * 60, URLS[0]) for n in range(-100, 600)))
    assert train(cli.settings, []).pruned == 0


def test_any_number_of_lines_from_far_in_the_future_is_passed_over(cli):
    future = "".join(line(time.time() + 9 * DAY + n, URLS[0]) for n in range(SAMPLE + 1))
    cli.log.write_text(visits(URLS) + future)
    assert train(cli.settings, []).pruned == 0
