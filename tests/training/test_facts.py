"""What the rules know besides counts: leads, headers, reads in parts, clients and versions."""

import pytest

from prefetchd.documents.items import item_of
from prefetchd.hoard.history import read_history
from prefetchd.logs.reader import LogReader
from prefetchd.model import Variant
from prefetchd.store import history
from prefetchd.store.database import Database
from prefetchd.store.days import Days
from prefetchd.training.offline import rules_from_requests
from prefetchd.training.train import train
from tests.support.logs import T0, line, visits
from tests.support.rules import daemons_book

A, B, C = (f"http://example.com/{name}" for name in "abc")
HTML, JSON = Variant("gzip, deflate", "text/html"), Variant("", "application/json")


def long_line(time, url, client="192.0.2.10", variant=HTML, range="-", **fields):
    headers = f'ae="{variant.accept_encoding or "-"}" accept="{variant.accept}" range="{range}"'
    return f"{line(time, url, client, **fields).rstrip()} {headers}\n"


def books(cli, lines):
    """The daemon's and `simulate`'s."""
    with cli.log.open("a") as log:
        log.writelines(lines)
    train(cli.settings, [])
    return daemons_book(cli.settings), rules_from_requests(list(LogReader(cli.log)), cli.settings)


def hoards_history(cli):
    with Database(cli.settings) as database:
        return read_history(database, cli.settings, 1000)


def test_one_slow_visit_leaves_the_order_and_a_tie_goes_to_the_shorter_lead(cli):
    steps = [{A: 0, C: 0.002, B: 0.02}] * 9 + [{A: 0, B: 0.02, C: 50}]
    lines = [
        line(T0 + day * 86400 + at, url, f"192.0.2.{day}")
        for day, visit in enumerate(steps)
        for url, at in visit.items()
    ]
    for book in books(cli, lines):
        assert [(rule.descendant, rule.lead) for rule in book.followers(A)] == [(C, 0.005506), (B, 0.02)]
    assert cli.sql(f"SELECT descendant FROM ass_rule_max WHERE antecedent = '{A}'") == [(C,)]


@pytest.mark.parametrize(("mining", "count"), [({}, 32), ({"max_ahead": 50}, 50), ({"max_lead": "off"}, 59)])
def test_a_burst_gives_each_url_the_next_few_as_followers(cli, mining, count):
    cli.configure(mining=mining)
    urls = [f"http://example.com/{99 - number}" for number in range(60)]
    for book in books(cli, visits(urls)):
        assert [rule.descendant for rule in book.followers(urls[0])] == urls[1 : count + 1]


def test_each_object_keeps_the_headers_of_its_last_request(either_database):
    cli = either_database
    cli.configure(mining={"min_support": 1})
    lines = [long_line(T0, A, variant=JSON), long_line(T0 + 1, B, variant=JSON), long_line(T0 + 86400, A)]
    for book in books(cli, lines):
        assert [book.facts(url).variant for url in (A, B)] == [HTML, JSON]
    assert hoards_history(cli).facts(A).variant == HTML
    with Database(cli.settings) as database:
        assert [request.variant for request in history.latest_requests(database, 9)] == [JSON, JSON, HTML]
        Days(cli.settings, database.state().seed).keep_only(set())
    (native := cli.directory / "native.log").write_text(line(T0 + 90_000, B) + line(T0 + 90_001, C))
    train(cli.settings, [native])
    assert [daemons_book(cli.settings).facts(url).variant for url in (A, B, C)] == [HTML, JSON, Variant()]


def test_a_206_is_an_object_only_if_the_whole_was_asked_for(cli):
    cli.configure(mining={"min_support": 1})
    lines = [
        long_line(T0, A, range="bytes=0-", tag="TCP_MISS/206", size=7000),
        long_line(T0 + 1, B, size=9000),
        *(
            long_line(T0 + n, B, f"10.0.0.{n % 2}", range=f"bytes={n}-", tag="TCP_MISS/206", size=10)
            for n in range(2, 50)
        ),
    ]
    for book in books(cli, lines):
        assert [(book.facts(url).size, book.facts(url).in_parts) for url in (A, B)] == [
            (7000, False),
            (9000, True),
        ]
    assert [hoards_history(cli).facts(url).in_parts for url in (A, B)] == [False, True]
    assert cli.sql("SELECT request_url FROM partial_request") == [(B,), (B,)]


def test_a_206_in_a_native_log_counts_as_a_part_of_every_version(cli):
    old, new = "http://example.com/x_1_all.deb", "http://example.com/x_2_all.deb"
    parts = [line(T0 + 99, new, client, tag="TCP_MISS/206") for client in ("192.0.2.8", "192.0.2.9")]
    for book in books(cli, [visits([A, old]), *parts]):
        assert (book.facts(old).in_parts, book.items.facts(item_of(old)).in_parts) == (False, True)


@pytest.mark.parametrize(
    ("readers", "takes_the_whole_too", "in_parts"),
    [(1, False, False), (3, False, False), (9, False, True), (9, True, False)],
)
def test_an_object_is_in_parts_only_if_a_real_share_of_readers_take_nothing_else(
    either_database, readers, takes_the_whole_too, in_parts
):
    lines = [long_line(T0 + n, A, f"10.0.0.{n}") for n in range(40)]
    for n in range(readers):
        lines.append(long_line(T0 + 50 + n, A, f"10.0.1.{n}", range="bytes=5-", tag="TCP_MISS/206"))
        lines += [long_line(T0 + 50.5 + n, A, f"10.0.1.{n}")] * takes_the_whole_too
    assert [book.facts(A).in_parts for book in books(either_database, lines)] == [in_parts, in_parts]
    assert hoards_history(either_database).facts(A).in_parts == in_parts


@pytest.mark.parametrize("how", ["prune", "forget"])
def test_parts_and_headers_go_with_the_history(either_database, how):
    cli = either_database
    cli.configure(mining={"min_support": 1})
    parts = [long_line(T0 + at, A, "192.0.2.7", range="bytes=5-", tag="TCP_MISS/206") for at in (4000, 8000)]
    lines = [long_line(T0, A, "192.0.2.7"), long_line(T0 + 1, B, "192.0.2.7", JSON)]
    lines += [long_line(T0 + 86400 + second, A) for second in range(30)]
    for at, part in enumerate(parts):  # a batch keeps only a client's last part
        (log := cli.directory / f"part{at}.log").write_text(part)
        train(cli.settings, [log])
    assert books(cli, lines)[0].facts(A).in_parts
    if how == "prune":
        train(cli.settings.changed(mining={"history": "1h"}), [])
    else:
        cli.run("forget", "192.0.2.7")
    assert cli.sql("SELECT accept_encoding, accept FROM request_variant") == [HTML]
    assert cli.sql("SELECT * FROM partial_request") == []
    facts = daemons_book(cli.settings).facts(A)
    assert (facts.in_parts, facts.variant) == (False, HTML)


@pytest.mark.parametrize(
    ("who", "clients"),
    [
        ([(1, "pat"), (1, "-")], 1),
        ([(1, "pat"), (1, "-"), (2, "pat"), (2, "-")], 1),
        ([(1, "pat"), (1, "-"), (1, "sam")], 2),
        ([(1, "pat"), (2, "-")], 2),
    ],
)
def test_a_person_with_and_without_a_user_name_is_one_client(cli, who, clients):
    cli.configure(mining={"min_support": 1})
    lines = [line(T0 + day * 86400, A, f"192.0.2.{at}", user=user) for day, (at, user) in enumerate(who)]
    assert [book.facts(A).clients for book in books(cli, lines)] == [clients] * 2
    assert hoards_history(cli).facts(A).clients == clients


def test_support_survives_a_release(either_database):
    cli = either_database
    old, new = ([f"http://example.com/{name}_{version}_all.deb" for name in "xy"] for version in (1, 2))
    items = list(map(item_of, new))
    for book in books(cli, [visits([A, B, *old], 3), visits([A, B, *new], 3, T0 + 86400)]):
        assert [rule.descendant for rule in book.followers(A)] == [B]
        assert [rule.descendant for rule in book.items.followers(A)] == [B, *items]
        assert book.items.newest_urls == dict(zip(items, new, strict=True))
        assert (book.items.url_of(B), book.items.facts(items[0]).frequency) == (B, 6)
    assert hoards_history(cli).item_facts("http://example.com/x_3_all.deb").clients == 3
    answer = cli.json("rules", "http://example.com/x_3_all.deb")
    assert (answer["item"], answer["rules"]) == (items[0], [])
    assert [(rule["descendant"], rule["newest_url"]) for rule in answer["item_rules"]] == [(items[1], new[1])]
    assert items[1] in cli.run("rules", new[0]).stdout


def test_with_no_versions_the_items_are_the_book_itself(cli):
    assert [book.items is book for book in books(cli, visits([A, B]))] == [True, True]


def test_headers_stay_while_in_use_when_logs_come_out_of_order(cli):
    cli.configure(mining={"min_support": 1, "history": "off"})
    books(cli, [long_line(T0 + 86400 + second, A) for second in range(30)])
    (older := cli.directory / "older.log").write_text(long_line(T0, B))
    train(cli.settings, [older])
    assert train(cli.settings.changed(mining={"history": "1h"}), []).pruned == 1
    assert daemons_book(cli.settings).facts(A).variant == HTML
