from dataclasses import replace

import pytest

from prefetchd.mining.support import parse_support
from prefetchd.mining.transactions import REQUEST
from prefetchd.query.engine import QueryEngine, TooDense
from prefetchd.query.output import explanation
from prefetchd.query.question import Question, parse_where
from prefetchd.store import erasure, pruning
from prefetchd.store.database import Database
from prefetchd.training.train import publish_rules
from tests.query.histories import DAY, HOUR, MONDAY, as_dict, chunk_files, store, visit
from tests.support.files import all_text

A, B = "http://a.test/a", "http://a.test/b"
BY_DAY = Question(group_by=("day",), support=parse_support(["2"]))


@pytest.fixture
def settings(either_database):
    return either_database.settings.changed(query={"chunk_size": 1})


@pytest.fixture
def database(settings):
    with Database(settings) as database:
        yield database


@pytest.fixture
def ask(settings, database):
    def ask(question=BY_DAY, cap=10_000, cached=True, **sections):
        return QueryEngine(database, settings.changed(**sections), cap).ask(question, cached=cached)

    return ask


def days(count, pages="ab", address="192.0.2.1"):
    """Three transactions a day."""
    starts = (MONDAY + day * DAY + hour * HOUR for day in range(count) for hour in (8, 12, 16))
    return [seen for start in starts for seen in visit(start, pages, address)]


def mined(answer):
    return sorted((s.region.start_ms // 1000 - MONDAY) // DAY for s in answer.sources if s.why)


def kept_text(settings):
    return all_text(settings.state_dir.rglob("*"))


def test_a_pair_that_is_frequent_in_the_week_but_on_no_day_is_found(settings, ask):
    store(settings, [seen for day in range(3) for seen in visit(MONDAY + day * DAY, "ab")])
    assert [rules for _, rules in as_dict(ask()).values()] == [{}, {}, {}]
    for group_by in ((), ("week",)):
        [(total, rules)] = as_dict(ask(replace(BY_DAY, group_by=group_by))).values()
        assert (total, rules[(A,), B]) == (3, (3, 1.0))


def test_a_query_at_or_above_the_guaranteed_support_reads_no_facts(settings, ask):
    store(settings, days(2))
    assert ask().transactions_read == 6
    for support in ("2", "3", "0.5"):
        assert ask(replace(BY_DAY, support=parse_support([support]), min_confidence=0)).transactions_read == 0
    assert ask(replace(BY_DAY, support=parse_support(["1"]))).transactions_read == 6
    assert ask(replace(BY_DAY, max_size=3)).transactions_read == 6


def test_a_moving_window_mines_only_its_new_day(settings, ask):
    store(settings, days(5))
    windows = [
        replace(BY_DAY, start_ms=(MONDAY + d * DAY) * 1000, end_ms=(MONDAY + (d + 3) * DAY) * 1000)
        for d in (0, 1)
    ]
    assert [mined(ask(window)) for window in windows] == [[0, 1, 2], [3]]


def on_days(first, count=1, **changes):
    start, end = ((MONDAY + day * DAY) * 1000 for day in (first, first + count))
    return replace(BY_DAY, start_ms=start, end_ms=end, **changes)


def test_a_window_that_moves_has_the_nearest_chunks_mined_ahead_if_there_is_room(settings, ask):
    store(settings, days(9))
    assert not ask(on_days(0, 2)).ahead
    assert "Mined for later: 1 group from 2024-02-01" in "".join(explanation(ask(on_days(1, 2))))
    assert mined(ask(on_days(3, 3))) == [5]
    for path in chunk_files(settings):
        path.unlink()
    assert not any(ask(on_days(first, 2), query={"cache_size": 8000}).ahead for first in (0, 1))


@pytest.mark.parametrize("times", [1, 2])
def test_a_miss_covers_a_support_and_size_that_were_asked_more_than_once(settings, ask, times):
    store(settings, days(3, "abc"))
    deep = {"support": parse_support(["1"]), "max_size": 3}
    for _ in range(times):
        ask(on_days(0, **deep))
    ask(on_days(2))
    assert mined(ask(on_days(2, **deep))) == ([] if times == 2 else [2])


def test_a_habit_too_dense_for_a_chunk_does_not_fail_its_query(settings, ask):
    store(settings, days(2) + visit(MONDAY + DAY, range(40)))
    for _ in range(2):
        ask(on_days(0, support=parse_support(["1"])), cap=100)
    assert len(as_dict(ask(on_days(1), cap=100))["2024-01-30",][1]) == 2


def test_one_subnet_is_answered_from_the_chunks_of_all_subnets(settings, ask):
    store(settings, days(2) + days(2, "cd", "198.51.100.1"))
    ask(replace(BY_DAY, group_by=("subnet", "day")))
    answer = ask(replace(BY_DAY, where=parse_where(["subnet=192.0.2.0/24"])))
    assert (mined(answer), len(as_dict(answer))) == ([], 2)


def test_changes_invalidate_just_the_chunks_that_they_touch(settings, database, ask):
    store(settings, days(5) + visit(MONDAY + 3 * DAY, "xy", "192.0.2.66"))
    assert mined(ask()) == [0, 1, 2, 3, 4]
    store(settings, visit(MONDAY + DAY + HOUR, "ab") + visit(MONDAY + DAY + 20 * HOUR, "a"))
    assert mined(ask()) == [1]
    erasure.forget(database, ["192.0.2.66"])
    assert mined(ask()) == [3]
    pruning.prune(database, 4 * DAY + 6 * HOUR)
    assert mined(ask()) == [0]
    assert mined(ask(transactions={"gap": "1h"}, query={"groups": {"lab": ["192.0.2.1"]}})) == []
    assert mined(ask(transactions={"max_requests": 1})) == [0, 1, 2, 3, 4]


def test_a_transaction_across_midnights_belongs_to_its_first_hour_as_in_training(settings, database, ask):
    starts = range(MONDAY - 600, MONDAY + DAY + HOUR, 1200)
    store(settings, [seen for start in starts for seen in visit(start, "a")])
    question = Question(group_by=("hour",), support=parse_support(["1"]))
    assert as_dict(ask(question)) == {("2024-01-28T23",): (1, {})}
    store(settings, visit(starts[-1] + 1800, "b"))
    assert as_dict(ask(question))["2024-01-28T23",][1][(A,), B] == (1, 1.0)
    assert publish_rules(database, settings).transactions == 1


def test_nothing_is_kept_of_a_forgotten_client_or_a_pruned_day(settings, database, ask):
    store(
        settings,
        days(1, ["old", "older"]) + days(4)[12:] + visit(MONDAY + 3 * DAY, ["secret", "x"], user="eve"),
    )
    for group_by in (("day", "client"), ()):
        ask(Question(group_by=group_by, support=parse_support(["1"])))
    assert all(text in kept_text(settings) for text in (b"/secret", b'"eve"', b"/older"))
    pruning.prune(database, 2 * DAY)
    publish_rules(database, settings)
    assert b"/older" not in kept_text(settings)
    erasure.forget(database, ["eve"])
    ask()  # as on another node of a fleet, which `forget` cannot reach
    assert not any(text in kept_text(settings) for text in (b"/secret", b'"eve"'))
    assert chunk_files(settings)


def test_the_cap_holds_for_the_whole_answer_wherever_it_comes_from(settings, ask):
    store(settings, days(2, "abcd"))  # ten itemsets a day
    for cached in (False, True, True):
        with pytest.raises(TooDense, match="--min-support"):
            ask(cap=19, cached=cached)
        assert len(as_dict(ask(cap=20, cached=cached))) == 2


def test_a_dense_neighbour_does_not_fail_a_query_that_leaves_it_out(settings, ask):
    store(settings, days(2, range(40))[120:] + days(1))
    answer = ask(replace(BY_DAY, where=parse_where(["day=2024-01-29"])), cap=100, query={"chunk_size": 1000})
    assert len(as_dict(answer)["2024-01-29",][1]) == 2


def test_an_old_chunk_put_back_is_not_believed(settings, ask):
    store(settings, days(1))
    ask()
    [path] = chunk_files(settings)
    old = path.read_bytes()
    store(settings, visit(MONDAY + HOUR, "ab"))
    ask()
    path.write_bytes(old)
    assert as_dict(ask())["2024-01-29",][0] == 4


def test_damaged_facts_are_not_rebuilt_from_requests_damaged_with_them(settings, ask):
    store(settings, days(2))
    expected = as_dict(ask())
    for path in settings.state_dir.glob("days/*.*"):
        content = bytearray(path.read_bytes())
        content[REQUEST.fields["url"][1] - REQUEST.itemsize] ^= 1
        path.write_bytes(content)
    assert as_dict(answer := ask()) == expected
    assert (answer.upkeep.damaged, answer.days_made) == (2, 2)
