"""The five tables against a brute-force count."""

import random
import tempfile
from itertools import pairwise
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prefetchd.documents.items import item_of
from prefetchd.logs.reader import LogReader
from prefetchd.mining import tally
from prefetchd.mining.spill import Workspace
from prefetchd.model import DAY_MS
from prefetchd.store import days, history
from prefetchd.training import derive
from prefetchd.training.offline import rules_from_requests
from prefetchd.training.train import train
from tests.support.brute_force import Event, expected_tables, stored_tables
from tests.support.logs import T0, line, visits
from tests.support.processes import Cli
from tests.support.rules import daemons_book

URLS = [f"http://example.com/{name}" for name in ("a", "b", "c", "d", "e", "f", "q?")]
PACKAGES = [f"http://example.com/{name}_{version}_all.deb" for name in "xy" for version in (1, 2)]
MIDNIGHT_MS = T0 * 1000 // DAY_MS * DAY_MS
# The gap is 10 s and the lead 3 s: both, and midnight, are met exactly and missed by a millisecond.
STEPS_MS = [0, 1, 500, 1000, 1000, 2999, 3000, 3001, 9999, 10_000, 10_001, 25_000]


def random_log(chance, size, urls):
    """The events by their lines, and all lines in the order that Squid would write them."""
    now, events, lines = MIDNIGHT_MS - 30_000, {}, []
    for _ in range(size):
        now += chance.choice(STEPS_MS)
        if chance.random() < 0.04:
            now = (now // DAY_MS + 1) * DAY_MS - chance.choice([0, 1, 10_000, 10_001, 30_000, DAY_MS // 2])
        address, user = chance.choice([("192.0.2.1", "-")] * 3 + [("192.0.2.2", "-"), ("192.0.2.2", "pat")])
        url, elapsed = chance.choice(urls), chance.choice([0, 1, 40, 4000, 30_000])
        tag, method = chance.choice(
            [("TCP_MISS/200", "GET")] * 6
            + [
                ("TCP_MISS/304", "GET"),
                ("TCP_MISS/404", "GET"),
                ("TCP_MISS/200", "POST"),
                ("TCP_DENIED/200", "GET"),
            ]
        )
        # The size keeps lines apart: a file that repeats another's lines exactly is taken for its copy.
        text = line(
            (now + elapsed) / 1000,
            url,
            address,
            elapsed=elapsed,
            tag=tag,
            method=method,
            user=user,
            size=len(lines),
        )
        lines.append(text)
        if method == "GET" and tag in ("TCP_MISS/200", "TCP_MISS/304"):
            events[text] = Event(now, address if user == "-" else user, url, address)
    return events, sorted(lines)


mining_settings = st.fixed_dictionaries(
    {
        "min_support": st.integers(1, 3),
        "min_pair_support": st.integers(1, 3),
        "min_confidence": st.sampled_from([0, 0.25, 0.5]),
        "ordered": st.booleans(),
        "max_lead": st.sampled_from(["off", "3s"]),
        "max_ahead": st.sampled_from([1, 2, 32]),
        "history": st.sampled_from(["off", "off", "36h"]),
    }
)


def check(cli, chance, mining, size):
    cli.configure(mining=mining, transactions={"gap": "10s"})
    events, lines = random_log(chance, size, chance.choice([URLS, URLS[3:] + PACKAGES]))
    cuts = sorted({0, len(lines), *(chance.randrange(len(lines)) for _ in range(chance.randrange(4)))})
    files = [cli.directory / f"part{first}.log" for first in cuts[:-1]]
    for path, (first, end) in zip(files, pairwise(cuts), strict=True):
        path.write_text("".join(lines[first:end]))
    chance.shuffle(files)
    requests = [request for path in files for request in LogReader(path)]
    events = [events[text] for path in files for text in path.read_text().splitlines(True) if text in events]
    while files:
        count = chance.randint(1, len(files))
        train(cli.settings, files[:count])
        del files[:count]

    if (kept := cli.settings.mining.history) and events:
        events = [event for event in events if event.start_ms >= max(events).start_ms - kept * 1000]
    expected = expected_tables(events, cli.settings)
    assert stored_tables(cli.sql) == expected
    for book in (rules_from_requests(requests, cli.settings), daemons_book(cli.settings)):
        assert sorted(book) == expected["ass_rule"]
        check_items(book.items, events, cli.settings)
    return expected


def check_items(items, events, settings):
    """Against the count of a history in which every URL is replaced by its item."""
    expected = expected_tables([event._replace(url=item_of(event.url)) for event in events], settings)
    names = {item_of(event.url) for event in events}
    assert sorted(rule for name in names for rule in items.followers(name)) == expected["ass_rule"]
    facts = {name: items.facts(name) for name in names if items.facts(name)}
    assert sorted((name, f.frequency, f.clients) for name, f in facts.items()) == expected["first_frequency"]
    for name in facts:
        asked = [event for event in events if item_of(event.url) == name]
        assert items.url_of(name) in {event.url for event in asked if event.start_ms == max(asked).start_ms}


@settings(max_examples=60)
@given(st.integers(0, 1 << 30), mining_settings, st.integers(1, 150), st.sampled_from([8, 1 << 20]))
def test_the_tables_equal_a_brute_force_count_however_the_log_is_cut(seed, mining, size, capacity):
    # A capacity of 8 records makes every stage spill to disk.
    with (
        tempfile.TemporaryDirectory() as directory,
        mock.patch.object(Workspace, "capacity", lambda *_: capacity),
    ):
        check(Cli(Path(directory)), random.Random(seed), mining, size)


def test_the_tables_are_the_same_on_both_databases(either_database):
    mining = {
        "min_support": 2,
        "min_pair_support": 2,
        "min_confidence": 0,
        "max_lead": "3s",
        "history": "off",
    }
    assert check(either_database, random.Random(3), mining, 400)["ass_rule_max"]


@pytest.mark.parametrize("mining", [{}, {"max_ahead": 100}, {"max_lead": "off"}], ids=str)
def test_long_transactions_are_counted_right(cli, mining, monkeypatch):
    monkeypatch.setattr(tally, "_PAIRS_A_TALLY", 3000)
    chance = random.Random(1)
    events = [
        Event(T0 * 1000 + n * 50, client, f"http://example.com/{chance.randrange(200)}", client)
        for n in range(450)
        for client in [f"192.0.2.{n % 3}"]
    ]
    cli.log.write_text("".join(line(e.start_ms / 1000, e.url, e.client, elapsed=0) for e in events))
    cli.configure(mining={"min_support": 2, "min_pair_support": 2, **mining})
    train(cli.settings, [])
    expected = expected_tables(events, cli.settings)
    assert expected["ass_rule"]
    assert stored_tables(cli.sql) == expected


def test_only_the_start_of_a_crawlers_transaction_is_mined_but_all_is_stored(cli):
    cli.configure(transactions={"max_requests": 3}, mining={"max_lead": "off"})
    cli.log.write_text(visits(URLS[:6]))
    assert train(cli.settings, []).rows == {
        "access_log": 36,
        "first_frequency": 3,
        "pre_rule": 3,
        "ass_rule": 3,
        "ass_rule_max": 2,
        "group_rule": 0,
        "item_frequency": 0,
        "item_rule": 0,
    }


def test_min_fetch_time_goes_by_the_origin_and_not_by_later_hits(cli):
    page, fast, slow = URLS[:3]
    lines = []
    for visitor in range(6):
        client, time, tag = (
            f"192.0.2.{visitor}",
            T0 + 10 * visitor,
            "TCP_MEM_HIT/200" if visitor else "TCP_MISS/200",
        )
        lines.append(line(time, page, client))
        lines.append(line(time + 1, fast, client, elapsed=20))
        lines.append(line(time + 2, slow, client, elapsed=0 if visitor else 800, tag=tag))
    cli.log.write_text("".join(lines))
    cli.configure(mining={"min_fetch_time": "100ms"})
    train(cli.settings, [])
    assert cli.sql(f"SELECT descendant FROM ass_rule_max WHERE antecedent = '{page}'") == [(slow,)]


def test_finished_days_are_counted_once_and_damaged_working_files_are_made_again(cli):
    cli.log.write_text("".join(visits(URLS[:3], start=T0 + day * 86400) for day in range(3)))
    assert train(cli.settings, []).days_counted == 3
    with cli.log.open("a") as log:
        log.write(visits(URLS[:3], start=T0 + 3 * 86400))
    trained = train(cli.settings, [])
    assert (trained.days_counted, trained.days_reused) == (1, 3)
    tables = stored_tables(cli.sql)
    for damage in (lambda data: data[:-7], lambda data: data[:200] + bytes(100) + data[300:], lambda _: b""):
        for path in (cli.settings.state_dir / "days").iterdir():
            path.write_bytes(damage(path.read_bytes()))
        train(cli.settings, [])
        assert stored_tables(cli.sql) == tables


def test_a_changed_byte_in_the_copy_of_the_history_and_rows_deleted_by_hand_are_noticed(cli):
    cli.log.write_text("".join(visits(URLS[:3], start=T0 + day * 86400) for day in range(3)))
    train(cli.settings, [])
    tables = stored_tables(cli.sql)
    for path in (cli.settings.state_dir / "days").glob(f"*.{days.ROWS}"):
        data = bytearray(path.read_bytes())
        data[24] ^= 1  # in the first request's URL
        path.write_bytes(data)
    assert train(cli.settings.changed(mining={"max_lead": "5m"}), []).days_counted == 3
    assert stored_tables(cli.sql) == tables
    cli.sql(f"DELETE FROM access_log WHERE request_url = '{URLS[0]}' AND time_stamp > {T0 + 1000}")
    train(cli.settings, [])
    assert cli.sql("SELECT frequency FROM first_frequency ORDER BY request_url") == [(6,), (18,), (18,)]


def test_the_tables_are_the_same_when_published_a_few_rows_at_a_time(either_database, monkeypatch):
    monkeypatch.setattr(derive, "_ROWS_AT_ONCE", 3)
    mining = {"min_support": 1, "min_pair_support": 1, "min_confidence": 0, "history": "off"}
    assert len(check(either_database, random.Random(4), mining, 300)["ass_rule_max"]) > 3


def test_retraining_reads_back_neither_a_pruned_day_nor_the_urls_that_it_has_published(cli):
    cli.configure(mining={"history": "24h"})
    cli.log.write_text(visits(URLS[:2], start=T0) + visits(URLS[1:3], start=T0 + 3600))
    train(cli.settings, [])
    with cli.log.open("a") as log:
        log.write(visits(URLS[2:4], start=T0 + 88_200))
    with (
        mock.patch.object(history, "day_columns", side_effect=AssertionError),
        mock.patch.object(history, "values_by_id", wraps=history.values_by_id) as looked_up,
    ):
        assert train(cli.settings, []).pruned == 12
    assert [len(call.args[2]) for call in looked_up.call_args_list] == [1]
    assert cli.sql("SELECT antecedent, descendant FROM ass_rule") == [tuple(URLS[1:3]), tuple(URLS[2:4])]


def test_a_copy_of_the_history_in_an_older_layout_is_deleted(cli):
    cli.log.write_text(visits(URLS[:2]))
    train(cli.settings, [])
    (rows,) = (cli.settings.state_dir / "days").glob(f"*.{days.ROWS}")
    older = rows.rename(rows.with_suffix(".rows1"))
    assert train(cli.settings, []).rows["ass_rule"] == 1
    assert not older.exists()
