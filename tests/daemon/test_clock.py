import time

import pytest

from prefetchd.daemon.clock import ClockCheck
from prefetchd.daemon.health import Component, Health
from tests.support.logs import T0
from tests.support.watching import StatusPort


def trouble(offsets, seconds_apart=1):
    check = ClockCheck(health := Health())
    for number, offset in enumerate(offsets):
        now = T0 + number * seconds_apart
        check.record_lines([now + offset], now, stale_after=10)
    return health.failures.get(Component.CLOCK)


@pytest.mark.parametrize(
    ("offset", "said"), [(-6 * 3600 - 1.2, "6.0 h behind"), (5.5 * 3600 - 0.3, "5.5 h ahead of")]
)
def test_a_time_zone_is_named_with_its_cure_until_a_line_is_on_time(offset, said):
    message = trouble([offset] * 5)
    assert said in message and "squid.time_zone" in message
    assert trouble([offset] * 5 + [0]) is None


def test_any_other_offset_must_last():
    assert trouble([-200] * 5) is None
    message = trouble([-200] * 5, seconds_apart=6)
    assert "3.3 min behind" in message and "NTP" in message and "time_zone" not in message


@pytest.mark.parametrize("offsets", [[3600], [-30] * 50, [-3600 * n for n in range(1, 9)], [-86400 * 9] * 9])
def test_a_stray_line_a_small_lag_and_old_lines_are_no_offset(offsets):
    assert trouble(offsets) is None


def test_the_status_names_the_offset_of_a_log_in_local_time(cli):
    StatusPort(cli)
    cli.log.touch()
    daemon = cli.start()
    stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(time.time() - 6 * 3600))
    with cli.log.open("a") as log:
        log.write(
            f'192.0.2.1 - - [{stamp}] "GET http://example.com/ HTTP/1.1" 200 7 TCP_MISS:HIER_DIRECT\n' * 5
        )
    daemon.wait_to_say("steadily 6.0 h behind")
    assert "squid.time_zone" in cli.json("status")["troubles"]["clock"]
