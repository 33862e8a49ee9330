import pytest

from prefetchd.predict.speeds import REMEMBERED_FOR, Speeds
from tests.support.logs import T0
from tests.support.predicting import request

URL = "http://repo.test/file"


def origin(*downloads, alone=False):
    """It answers in 0.1 s. Each download is a size, and the rate at which it came."""
    speeds = Speeds()
    speeds.of(URL).record_headers(0.1, 0)
    for size, rate in downloads:
        speeds.of(URL).record_download(size, 0.1 + size / rate, 0, alone=alone)
    return speeds


@pytest.mark.parametrize("order", [1, -1])
def test_a_large_download_that_shared_the_link_does_not_outweigh_a_small_one_that_had_it_alone(order):
    assert origin(*[(200_000, 2e6), (9_000_000, 1.1e6)][::order]).of(URL).rate == pytest.approx(2e6)


@pytest.mark.parametrize("order", [1, -1])
def test_a_short_burst_does_not_outweigh_a_long_download(order):
    assert origin(*[(70_000, 7e6), (4_000_000, 2e6)][::order]).of(URL).rate == pytest.approx(2e6)


def test_on_a_link_that_was_full_a_download_alone_would_have_had_all_of_it():
    speeds = origin((1_000_000, 0.5e6))
    speeds.record_full_link(2e6, 0)
    assert speeds.body_time_alone(URL, 1_000_000, 1) == pytest.approx(0.5)
    assert speeds.body_time_alone(URL, 1_000_000, REMEMBERED_FOR + 1) == pytest.approx(2)


def test_a_download_alone_would_have_been_as_late_as_clients_own_are():
    speeds = origin((4_000_000, 4e6))
    for at in range(1, 20):
        speeds.record_request(request(at - T0, URL, size=400_000, elapsed=500))
    assert speeds.body_time_alone(URL, 400_000, 20) == pytest.approx(0.4, abs=0.01)


def test_an_origin_that_is_slow_even_alone_is_not_credited_with_the_links_rate():
    speeds = origin((1_000_000, 0.5e6), alone=True)
    speeds.record_full_link(2e6, 0)
    assert speeds.body_time_alone(URL, 1_000_000, 1) == pytest.approx(2)
