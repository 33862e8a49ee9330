import gzip

import pytest

from prefetchd.model import PrefetchdError
from prefetchd.store import transfer as module
from prefetchd.store.database import Database
from prefetchd.store.keys import WrongKey
from prefetchd.store.tables import metadata
from prefetchd.store.transfer import transfer
from prefetchd.training.forget import forget
from prefetchd.training.train import train
from tests.support.logs import T0, line, visits
from tests.support.processes import Cli

A, B, C, D = (f"http://origin.test/{name}" for name in "abcd")
OLD = visits([A, B]) + line(T0 + 50, C, tag="TCP_MISS/503")
NEW = visits([A, "http://origin.test/東京"], start=T0 + 5000)
BY_NODE = "SELECT node, count(*) FROM access_log JOIN log_source s ON s.id = source_id GROUP BY 1 ORDER BY 1"


@pytest.fixture
def file(cli):
    """A trained SQLite database, with its logs still in place."""
    (cli.directory / "access.log.1.gz").write_bytes(gzip.compress(OLD.encode()))
    cli.log.write_text(NEW)
    train(cli.settings, [])
    return cli.settings.database.sqlite_path


@pytest.fixture
def south(cli, postgres):
    """The first node of a fleet, trained."""
    (elsewhere := cli.directory / "south").mkdir()
    join(south := Cli(elsewhere), postgres.new_database(), "south")
    south.log.write_text(visits([C, D]).replace("192.0.2.", "198.51.100."))
    train(south.settings, [])
    return south


def join(cli, url, name="gw1"):
    cli.configure(database={"url": url}, node={"name": name})


def contents(cli):
    """Every table, less what a move is meant to change."""
    changing = {"node", "history_version", "rules_version"}
    columns = {name: [c.name for c in t.c if c.name not in changing] for name, t in metadata.tables.items()}
    return {
        name: sorted(cli.sql(f"SELECT {', '.join(columns[name])} FROM {name}"), key=repr) for name in columns
    }


def append(cli, text):
    with cli.log.open("a") as log:
        log.write(text)


def test_every_table_arrives_and_only_new_lines_are_stored_afterwards(cli, file, postgres):
    before = contents(cli)
    assert all(before[name] for name in ("access_log", "failed_request", "ass_rule"))
    cli.configure(database={"url": postgres.new_database()})
    node = cli.settings.node_name
    assert cli.json("migrate", file) == {"copied": 24, "skipped": 0, "node": node}
    assert contents(cli) == before

    append(cli, line(T0 + 9000, D))
    assert train(cli.settings, []).stored.lines == 1
    cli.log.rename(cli.directory / "access.log.0")
    cli.log.write_text(line(T0 + 9001, D))
    assert train(cli.settings, []).stored.lines == 1
    assert cli.sql(BY_NODE) == [(node, 26)]


def test_a_second_move_copies_nothing(cli, file, postgres):
    join(cli, postgres.new_database())
    transfer(file, cli.settings)
    before = contents(cli)["access_log"]
    assert "Skipped 24" in cli.run("migrate", file).stdout
    assert contents(cli)["access_log"] == before


def test_a_node_that_had_a_name_takes_its_new_one(cli, file, postgres):
    cli.sql("UPDATE log_source SET node = 'old'")
    join(cli, postgres.new_database())
    transfer(file, cli.settings)
    train(cli.settings, [])
    assert cli.sql(BY_NODE) == [("gw1", 24)]


def test_a_site_joins_a_fleet_that_has_a_history(cli, file, south):
    join(cli, south.settings.database.url)
    transfer(file, cli.settings)
    assert cli.sql("SELECT antecedent FROM ass_rule") == [(C,)]
    stray = "SELECT * FROM access_log a JOIN access_log b ON b.id = a.transaction_id"
    assert cli.sql(f"{stray} WHERE a.ip_address != b.ip_address") == []

    append(south, line(T0 + 9000, D))
    for node in (south, cli):
        train(node.settings, [])
        assert cli.sql("SELECT antecedent FROM ass_rule ORDER BY 1") == [(A,), (A,), (C,)]
    assert cli.sql(BY_NODE) == [("gw1", 24), ("south", 13)]


@pytest.mark.parametrize("lines_gone", [0, 5], ids=["whole", "cut"])
def test_a_node_that_started_on_postgresql_before_the_move_gets_each_line_once(
    cli, file, postgres, lines_gone
):
    (cli.directory / "access.log.1.gz").unlink()
    cli.log.write_text("".join(NEW.splitlines(keepends=True)[lines_gone:]))
    join(cli, postgres.new_database())
    train(cli.settings, [])
    assert transfer(file, cli.settings).copied == 12 + lines_gone
    train(cli.settings, [])
    assert cli.sql("SELECT count(*), count(DISTINCT time_stamp) FROM access_log") == [(24, 24)]


def test_a_client_forgotten_before_the_move_stays_so_in_a_fleet(cli, file, south):
    with Database(cli.settings) as database:
        assert forget(database, cli.settings, "192.0.2.1")[0] == 4
    join(cli, south.settings.database.url)
    transfer(file, cli.settings)
    (copy := cli.directory / "slice.log").write_text(line(T0 - 1, D) + OLD)
    train(cli.settings, [copy])
    assert cli.sql("SELECT id FROM access_log WHERE ip_address = '192.0.2.1'") == []


def test_a_client_forgotten_in_postgresql_is_not_brought_back(cli, file, postgres):
    (cli.directory / "access.log.1.gz").unlink()
    join(cli, postgres.new_database())
    with Database(cli.settings) as database:
        forget(database, cli.settings, "192.0.2.1")
    assert transfer(file, cli.settings).copied == 10
    assert cli.sql("SELECT id FROM access_log WHERE ip_address = '192.0.2.1'") == []


def test_the_move_needs_the_key_of_the_file_and_the_new_database_needs_it_too(cli, postgres):
    cli.log.write_text(OLD)
    secret = {"client_key": "a long random secret"}
    train(cli.settings.changed(privacy=secret), [])
    file = cli.settings.database.sqlite_path
    join(cli, postgres.new_database())
    with pytest.raises(WrongKey):
        transfer(file, cli.settings)
    assert transfer(file, cli.settings.changed(privacy=secret)).copied == 12
    with pytest.raises(WrongKey):
        train(cli.settings.changed(privacy={"client_key": "another long secret"}), [])


def test_a_fleet_learns_what_the_file_had_pruned(cli, file, south):
    cli.sql("UPDATE store_state SET pruned_before_ms = 1234")
    join(cli, south.settings.database.url)
    transfer(file, cli.settings)
    assert cli.sql("SELECT pruned_before_ms FROM store_state") == [(1234,)]


def test_a_move_that_breaks_off_leaves_nothing(cli, file, postgres, monkeypatch):
    def fail(*_):
        raise PrefetchdError("broken off")

    join(cli, postgres.new_database())
    monkeypatch.setattr(module, "_COPIED_AT_ONCE", 5)
    with pytest.raises(PrefetchdError, match="broken off"):
        transfer(file, cli.settings, fail)
    assert cli.sql("SELECT id FROM access_log UNION SELECT id FROM log_source") == []
    assert transfer(file, cli.settings).copied == 24


def test_mistakes_are_named_and_change_no_file(cli, file, postgres):
    assert "must name the PostgreSQL" in cli.run("migrate", file, code=2).stderr
    join(cli, postgres.new_database())
    assert "No such file" in cli.run("migrate", missing := cli.directory / "missing.db", code=1).stderr
    assert "not a database" in cli.run("migrate", cli.log, code=1).stderr
    (empty := cli.directory / "empty.db").touch()
    assert "not a database of prefetchd" in cli.run("migrate", empty, code=1).stderr
    assert (missing.exists(), cli.log.read_text(), empty.read_bytes()) == (False, NEW, b"")
