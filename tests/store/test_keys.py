"""The database knows which key it is under."""

import pytest

from prefetchd.doctor.storage import check_storage
from prefetchd.store.database import Database
from prefetchd.store.keys import WrongKey
from prefetchd.training.forget import forget
from prefetchd.training.ingest import Ingester
from prefetchd.training.rekey import rekey
from prefetchd.training.train import train
from tests.support.files import all_text
from tests.support.logs import T0, line, visits

URLS = ["http://example.com/a", "http://example.com/b"]
KEY, OTHER = "sixteen letters or more", "another key just as long"


def under(cli, key, **sections):
    return cli.settings.changed(privacy={"client_key": key}, **sections)


def test_commands_refuse_a_missing_or_different_key_and_store_nothing(cli):
    cli.log.write_text(visits(URLS))
    train(under(cli, KEY), [])
    cli.log.write_text(line(T0 + 99, URLS[0], "192.0.2.99"))
    for command in (["forget", "192.0.2.1"], ["train"], ["run"], ["query"], ["hoard", "--dry-run"]):
        assert "client_key is not set" in cli.run(*command, code=2).stderr
    assert "prefetchd rekey" in next(check_storage(cli.settings)).cure
    for settings in (under(cli, OTHER), under(cli, None, node={"name": "other"})):
        with pytest.raises(WrongKey):
            train(settings, [])
    stranger = under(cli, OTHER, node={"name": "other"})
    with Database(stranger) as database, pytest.raises(WrongKey):
        forget(database, stranger, "192.0.2.1")
    assert cli.sql("SELECT count(*) FROM access_log") == [(12,)]


def test_rekey_hashes_the_rows_that_are_older_than_the_key(cli):
    cli.log.write_text(visits(URLS) + line(T0 + 99, URLS[0], user="pat.example", tag="TCP_MISS/503"))
    train(cli.settings, [])
    cli.log.write_text("")
    cli.configure(privacy={"client_key": KEY})
    assert "hashed: 13. Deleted: 0." in cli.run("rekey").stdout
    files = all_text(cli.directory.rglob("*"))
    assert b"192.0.2." not in files and b"pat.example" not in files
    assert cli.json("forget", "192.0.2.1") == {"deleted": 2}


def test_rekey_deletes_nothing_unasked_and_then_reads_the_logs_again(either_database):
    cli = either_database
    cli.log.write_text(visits(URLS))
    with Database(settings := under(cli, KEY)) as database:
        forget(database, settings, "192.0.2.1")
    cli.configure(privacy={"client_key": OTHER})
    assert "10 requests are hashed under another key" in cli.run("rekey", code=2).stderr
    assert train(under(cli, KEY), []).rows["access_log"] == 10
    assert "Deleted: 10. Stored from the logs: 10." in cli.run("rekey", "--delete-hashed").stdout
    assert cli.json("forget", "192.0.2.2") == {"deleted": 2}


@pytest.mark.parametrize("name", ["local", "renamed"])
def test_a_process_that_runs_on_with_a_removed_key_does_not_put_it_back(cli, name):
    cli.log.write_text(visits(URLS))
    with Database(cli.settings) as database:
        (running := Ingester(database, under(cli, KEY))).store_path(cli.log)
        running.store_path(cli.log)
        rekey(database, under(cli, None, node={"name": name}), delete_hashed=True)
        cli.log.write_text(line(T0 + 99, URLS[0]))
        with pytest.raises(WrongKey):
            running.store_path(cli.log)


def test_forget_names_the_nodes_that_have_a_key_of_their_own(cli):
    cli.log.write_text(visits(URLS))
    train(under(cli, OTHER, node={"name": "south"}), [])
    cli.log.write_text(visits(URLS, start=T0 + 99))
    train(settings := under(cli, KEY), [])
    with Database(settings) as database:
        assert "Clients of south" in forget(database, settings, "192.0.2.1")[1][0]
