import pytest

from prefetchd.replay.demand import Ask
from prefetchd.replay.pacing import Timing, play_paced
from tests.support.logs import T0
from tests.support.predicting import A, request


def asked(start, client="a", **more):
    """It took a second in the log, and its reply began after 0.3 s."""
    line = request(start + 1, A, client, elapsed=1000)
    return Ask(line.start, 1, A, 1, 1.0, 60, False, line, latency=0.3, **more)


def replayed(asks, waits=(0.1, 0.1, 0.1)):
    starts = {}

    def play(index, start):
        starts[index] = start - T0
        return Timing(start, start, start + waits[index])

    play_paced(asks, play)
    return [starts[index] for index in range(len(asks))]


@pytest.mark.parametrize(
    ("logged", "client", "start"),
    [(1.01, "a", 0.11), (0.32, "a", 0.02), (0.2, "a", 0.2), (3, "a", 3), (1.01, "b", 1.01)],
    ids=["after its end", "after its headers", "before its headers", "after a long pause", "another client"],
)
def test_a_request_moves_with_the_one_that_it_waited_for(logged, client, start):
    assert replayed([asked(0), asked(logged, client)]) == pytest.approx([0, start], abs=1e-4)


def test_a_client_opens_no_more_connections_than_it_did_in_the_log():
    asks = [asked(0), asked(0.3), asked(1.31)]
    assert replayed(asks, waits=(0.5, 0, 0))[2] == pytest.approx(0.51, abs=1e-4)


def test_a_client_is_no_quicker_than_its_own_work():
    assert replayed([asked(0), asked(1.01, work=0.25)])[1] == pytest.approx(0.25, abs=1e-4)
