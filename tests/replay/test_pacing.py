import pytest

from prefetchd.replay.demand import Ask
from prefetchd.replay.pacing import play_paced
from tests.support.logs import T0
from tests.support.predicting import A, request


@pytest.mark.parametrize(
    ("logged", "client", "replayed"),
    [(1.01, "a", 0.11), (0.5, "a", 0.05), (3, "a", 3), (1.01, "b", 1.01)],
    ids=["just after it", "half way through it", "after a long pause", "another client"],
)
def test_a_request_moves_with_the_one_that_it_waited_for(logged, client, replayed):
    """The first took a second in the log, and takes a tenth in the replay."""
    lines = [request(1, A, "a", elapsed=1000), request(logged + 1, A, client, elapsed=1000)]
    starts = {}

    def play(index, start):
        starts[index] = start - T0
        return start + 0.1

    play_paced([Ask(line.start, 1, A, 1, 1.0, 60, False, line) for line in lines], play)
    assert starts == pytest.approx({0: 0, 1: replayed}, abs=1e-4)
