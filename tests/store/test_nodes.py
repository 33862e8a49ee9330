"""A node is known by its logs, whatever its name."""

import gzip

import pytest

from prefetchd.store.database import Database
from prefetchd.store.keys import WrongKey
from prefetchd.training.ingest import Ingester
from prefetchd.training.rekey import rekey
from prefetchd.training.train import train
from tests.support.logs import T0, line, visits

URLS = ["http://example.com/a", "http://example.com/b"]
FIRST, SECOND = visits(URLS), visits(URLS, start=T0 + 100)
BY_NODE = "SELECT node, count(*) FROM access_log JOIN log_source s ON s.id = source_id GROUP BY 1 ORDER BY 1"


def named(cli, name, **sections):
    return cli.settings.changed(node={"name": name}, **sections)


def test_a_renamed_node_keeps_its_history_and_stores_no_log_again(either_database):
    cli = either_database
    cli.log.write_text(FIRST)
    train(named(cli, "old"), [])
    # The oldest file is one that it has never read.
    cli.log.with_name("access.log.2").write_text(FIRST.partition("\n")[2])
    cli.log.with_name("access.log.1.gz").write_bytes(gzip.compress(FIRST.encode()))
    cli.log.write_text(SECOND)
    cli.configure(node={"name": "new"})
    assert 'as node "old"' in cli.run("train").stderr
    assert cli.sql(BY_NODE) == [("new", 24)]
    assert cli.sql("SELECT node FROM node_key") == [("new",)]


def test_a_daemon_that_restarts_under_a_new_name_says_so(cli):
    cli.log.write_text(FIRST)
    train(cli.settings, [])
    cli.configure(node={"name": "new"})
    cli.start().wait_to_say('as node "local"')
    assert cli.sql(BY_NODE) == [("new", 12)]


def test_a_daemon_that_still_has_the_old_name_doubles_nothing(cli):
    cli.log.write_text(FIRST)
    with Database(cli.settings) as database:
        (running := Ingester(database, cli.settings)).store_path(cli.log)
        train(named(cli, "new"), [])
        cli.log.rename(cli.log.with_name("access.log.1"))
        cli.log.write_text(SECOND)
        running.store_path(cli.log)
    train(named(cli, "new"), [])
    assert cli.sql(BY_NODE) == [("new", 24)]


def test_a_copy_of_another_nodes_log_stays_that_nodes(cli):
    (copy := cli.directory / "south.log").write_text(FIRST)
    train(named(cli, "south"), [copy])
    copy.write_text(FIRST + SECOND)
    train(named(cli, "north"), [copy])
    assert cli.sql(BY_NODE) == [("south", 24)]


def test_two_nodes_stay_apart_though_their_logs_begin_alike(cli):
    (other := cli.directory / "south").mkdir()
    nodes = named(cli, "north"), named(cli, "south", squid={"access_log": other / "access.log"})
    check = line(T0 + 999, "http://example.com/health")
    for settings, text in zip(nodes, (FIRST, FIRST.replace("/b", "/c")), strict=True):
        settings.squid.access_log.write_text(text)
        train(settings, [])
    for settings in nodes:
        (log := settings.squid.access_log).rename(log.with_name("access.log.1"))
        log.write_text(check)
        train(settings, [])
    assert cli.sql(BY_NODE) == [("north", 13), ("south", 13)]


@pytest.mark.parametrize("train_first", [False, True])
def test_a_new_name_does_not_let_another_key_in(cli, train_first):
    cli.log.write_text(FIRST)
    train(named(cli, "old", privacy={"client_key": "sixteen letters or more"}), [])
    settings = named(cli, "new", privacy={"client_key": "another key just as long"})
    if train_first:
        with pytest.raises(WrongKey):
            train(settings, [])
    with Database(settings) as database:
        assert rekey(database, settings, delete_hashed=True).deleted == 12
    assert cli.sql(BY_NODE) == [("new", 12)]


def test_the_cache_of_queries_follows_a_new_name(cli):
    cli.log.write_text(FIRST)
    train(cli.settings, [])
    cli.run("query", "--group-by", "node")
    cli.configure(node={"name": "new"})
    train(cli.settings, [])
    assert URLS[1] in cli.run("query", "--where", "node=new").stdout
