"""No copy of lines that were read restores or doubles a row."""

from collections import Counter
from itertools import combinations

import pytest

from prefetchd.state.journal import Journal, key_of
from prefetchd.store.database import Database
from prefetchd.training.forget import forget
from prefetchd.training.ingest import Ingester
from prefetchd.training.train import train
from tests.support.logs import T0, line

PAT, SAM = "192.0.2.1", "192.0.2.2"
LINES = [line(T0 + n, f"http://example.com/{n}", (PAT, SAM)[n % 2], size=n) for n in range(20)]
TEXT = "".join(LINES)
COPIES = {
    "half made": TEXT[: len(TEXT) // 2 + 7],
    "a slice": "".join(LINES[4:11]),
    "the last line": LINES[-1],
    "one client's lines": "".join(LINES[::2]),
    "in another order": "".join(reversed(LINES)),
}


def stored(cli):
    return sorted(size for (size,) in cli.sql("SELECT size FROM access_log"))


def feed(cli, name, text):
    (path := cli.directory / name).write_text(text)
    return train(cli.settings, [path])


def forgotten(cli):
    with Database(cli.settings) as database:
        forget(database, cli.settings, PAT)
    return list(range(1, 20, 2))


def keyed(cli):
    cli.configure(privacy={"client_key": "sixteen letters or more"})
    return list(range(20))


def pruned(cli):
    cli.configure(mining={"history": "4s"})
    train(cli.settings, [])
    return list(range(15, 20))


@pytest.mark.parametrize("event", [forgotten, keyed, pruned])
def test_a_copy_changes_nothing(either_database, event):
    cli = either_database
    cli.log.write_text(TEXT)
    train(cli.settings, [])
    expected = event(cli)
    for name, text in COPIES.items():
        assert feed(cli, name, text).stored.requests == 0, name
    assert stored(cli) == expected


# Whole seconds, with identical lines, and lines that differ only in their client or their query.
CROWDED = [
    line(T0 + second, f"http://example.com/{path}", client, size=size)
    for size, second, path, client in [
        *[(0, 0, "a", SAM), (1, 1, "b?x", SAM), (2, 1, "b?x", PAT), (3, 1, "c", SAM), (3, 1, "c", SAM)],
        *[(4, 1, "b?y", SAM), (5, 2, "a", SAM)],
    ]
]


def read(cli, lines, name="access.log"):
    (path := cli.directory / name).write_text("".join(lines))
    with Database(cli.settings) as database:
        Ingester(database, cli.settings).store_path(path)


def start_over(cli):
    for table in ("access_log", "log_source"):
        cli.sql(f"DELETE FROM {table}")


@pytest.mark.parametrize("rotated", [False, True], ids=["grown", "rotated"])
@pytest.mark.parametrize("cut", range(2, 6))
def test_a_slice_may_start_and_end_anywhere_around_the_last_line_read(cli, cut, rotated):
    for start, end in combinations(range(len(CROWDED) + 1), 2):
        if rotated and CROWDED[start:end] == CROWDED[cut:][: end - start]:
            continue  # the next log begins with the whole of this slice, and passes for it
        read(cli, CROWDED[:cut])
        read(cli, CROWDED[start:end], "slice")
        assert Counter(stored(cli)) <= Counter([0, 1, 2, 3, 3, 4, 5]), (start, end)
        read(cli, CROWDED[cut:] if rotated else CROWDED)
        assert stored(cli) == [0, 1, 2, 3, 3, 4, 5], (start, end)
        start_over(cli)


def test_a_slice_that_came_first_costs_a_growing_log_none_of_its_identical_lines(cli):
    read(cli, CROWDED[1:4], "slice")
    for end in range(1, len(CROWDED) + 1):
        read(cli, CROWDED[:end])
    assert stored(cli) == [0, 1, 2, 3, 3, 4, 5]


@pytest.mark.parametrize("seconds", [7200, -7200])
def test_a_slice_costs_no_identical_line_that_follows_a_line_from_another_time(cli, seconds):
    stray = line(T0 + seconds, "http://example.com/stray", size=9)
    read(cli, CROWDED[1:4], "slice")
    read(cli, [*CROWDED[:4], stray])
    read(cli, [*CROWDED[:4], stray, *CROWDED[4:]])
    assert stored(cli) == [0, 1, 2, 3, 3, 4, 5, 9]


@pytest.mark.parametrize("name", ["access.log", "whole"])
@pytest.mark.parametrize("starts", [(0, 2), (2, 0)])
def test_two_slices_that_end_between_identical_lines_cost_the_log_neither(cli, starts, name):
    for start in starts:
        read(cli, CROWDED[start:4], f"slice{start}")
    for _ in range(2):
        read(cli, CROWDED, name)
        read(cli, CROWDED[:4], "slice0")
    assert stored(cli) == [0, 1, 2, 3, 3, 4, 5]
    assert len(cli.sql("SELECT id FROM log_source")) <= 4


@pytest.mark.parametrize("unknown", [False, True], ids=["by name", "before names left a hash"])
def test_a_slice_from_the_last_instant_restores_no_forgotten_client(cli, unknown):
    read(cli, CROWDED[:-1])
    forgotten(cli)
    if unknown:
        cli.sql("DELETE FROM forgotten_client")
        cli.sql(f"INSERT INTO forgotten_client VALUES ('*', {T0 + 1})")
    read(cli, CROWDED[2:], "slice")
    assert stored(cli) == [0, 1, 3, 3, 4, 5]


def test_a_rotation_that_nobody_saw_keeps_the_new_lines_of_its_instant(cli):
    read(cli, CROWDED[:2], "access.log.2")
    read(cli, CROWDED[2:], "access.log.1")
    assert stored(cli) == [0, 1, 2, 3, 3, 4, 5]


@pytest.mark.parametrize("order", [1, -1])
def test_two_logs_that_begin_alike_in_one_instant_keep_each_clients_lines(cli, order):
    short = [line(T0, "http://example.com/a", SAM, size=0), line(T0, "http://example.com/b", PAT, size=1)]
    long = [line(T0 + n // 4, f"http://example.com/{'bcd'[n - 2]}", SAM, size=n) for n in (2, 3, 4)]
    for number, lines in enumerate([short, long][::order]):
        read(cli, lines, f"access.log.{number}")
    assert stored(cli) == [0, 1, 2, 3, 4]


def test_a_log_that_is_finished_after_its_rotation_is_still_followed_by_the_next(cli):
    read(cli, CROWDED[:1])
    read(cli, CROWDED[:4], "access.log.1")
    read(cli, CROWDED[4:5])
    assert stored(cli) == [0, 1, 2, 3, 3]


def test_a_second_log_of_the_same_requests_may_begin_in_the_last_instant_of_the_first(cli):
    read(cli, CROWDED[:-1])
    cli.configure(squid={"access_log": str(cli.directory / "prefetchd.log")})
    read(cli, CROWDED[3:], "prefetchd.log")
    assert stored(cli) == [0, 1, 2, 3, 3, 4, 5]


def test_scattered_lines_that_came_first_are_not_doubled_by_the_whole(cli):
    feed(cli, "one", LINES[7])
    feed(cli, "some", "".join(LINES[1::4]))
    feed(cli, "whole", TEXT)
    assert stored(cli) == list(range(20))


def test_two_logs_of_the_same_requests_may_differ_in_their_queries(cli):
    for name, query in (("stripped", "?"), ("whole", "?page=2")):
        feed(
            cli, name, "".join(line(T0 + n, f"http://example.com/{query}", size=n) for n in range(len(name)))
        )
    assert stored(cli) == list(range(8))


def test_another_workers_requests_at_the_same_moments_are_kept(cli):
    feed(cli, "first", TEXT)
    assert feed(cli, "second", TEXT.replace(" 192.0.2.", " 198.51.100.")).stored.requests == 20


def test_a_copy_is_known_though_its_clients_were_stored_in_another_spelling(cli):
    feed(cli, "log", TEXT)
    cli.sql("UPDATE access_log SET ip_address = ip_address || ':' || 3128")
    assert feed(cli, "copy", COPIES["half made"]).stored.requests == 0


def test_a_url_that_a_half_made_copy_cuts_short_is_not_stored(cli):
    cli.configure(squid={"log_format": "%ts.%03tu %>a %Ss %03>Hs %rm %ru"})
    text = "".join(f"{T0 + n}.000 {PAT} TCP_MISS 200 GET http://example.com/long\n" for n in range(4))
    feed(cli, "log", text)
    assert feed(cli, "copy", text[:-3]).stored.requests == 0


def test_failed_and_partial_requests_are_not_doubled_either(cli):
    lines = [line(T0 + n, f"http://example.com/{n}", tag=f"TCP_MISS/{(503, 206)[n % 2]}") for n in range(8)]
    feed(cli, "log", "".join(lines))
    feed(cli, "slice", "".join(lines[2:6]))
    for table in ("failed_request", "partial_request"):
        assert cli.sql(f"SELECT count(*) FROM {table}") == [(4,)]


def test_a_stored_row_stands_for_one_of_two_identical_lines(cli):
    feed(cli, "one", LINES[1])
    feed(cli, "whole", "".join([LINES[0], LINES[1], LINES[1], LINES[2]]))
    assert stored(cli) == [0, 1, 1, 2]


def test_another_nodes_lines_are_no_copies(cli):
    feed(cli, "log", TEXT)
    cli.configure(node={"name": "south"})
    assert feed(cli, "theirs", COPIES["a slice"]).stored.requests == 7


def test_our_own_lines_are_known_in_a_copy_too(cli):
    Journal(cli.settings).append("127.0.0.1", T0 + 0.99, key_of("GET", "http://example.com/ours"), 0)
    lines = [LINES[0], line(T0 + 1, "http://example.com/ours", "127.0.0.1"), *LINES[2:4]]
    cli.log.with_name("access.log.1").write_text("".join(lines[1:3]))
    cli.log.write_text("".join(lines))
    train(cli.settings, [])
    assert stored(cli) == [0, 2, 3]


def test_of_two_readers_at_one_place_only_one_stores(cli):
    feed(cli, "log", "".join(LINES[:5]))
    (path := cli.directory / "log").write_text(TEXT)
    with Database(cli.settings) as database:
        writing = database.writing

        def other_first():
            database.writing = writing
            Ingester(database, cli.settings).store_path(path)
            return writing()

        database.writing = other_first
        Ingester(database, cli.settings).store_path(path)
    assert stored(cli) == list(range(20))
