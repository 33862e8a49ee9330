import gzip
import signal
import tempfile
from pathlib import Path

import psycopg
import pytest

from prefetchd.store.database import Database, DiskFull
from prefetchd.training.forget import forget
from prefetchd.training.train import train
from tests.support.disks import database_on, fill, small_disk
from tests.support.logs import T0, line
from tests.support.processes import in_background, wait_for

DAY = 86400


def days(first, end, a_day=2):
    return "".join(
        line(T0 + n * DAY / a_day, f"http://example.com/{n:0150}", f"192.0.2.{n % 2}")
        for n in range(first * a_day, end * a_day)
    )


def count(cli):
    return cli.sql("SELECT count(*) FROM access_log")[0][0]


def test_a_longer_history_reads_pruned_lines_again_but_no_forgotten_ones(either_database):
    cli = either_database
    cli.log.with_name("access.log.1.gz").write_bytes(gzip.compress(days(0, 5).encode()))
    cli.log.write_text(days(5, 10))
    cli.configure(mining={"history": "1d"})
    assert train(cli.settings, []).rows["access_log"] == 3
    with Database(cli.settings) as database:
        forget(database, cli.settings, "192.0.2.0")
    for history, more in (("7d", 6), ("off", 2)):
        cli.configure(mining={"history": history})
        assert train(cli.settings, []).stored.requests == more
        assert train(cli.settings, []).stored.lines == 0
    assert cli.sql("SELECT ip_address, count(*) FROM access_log GROUP BY 1") == [("192.0.2.1", 10)]


def test_failed_requests_are_pruned_too(cli):
    cli.log.write_text(line(T0, "http://example.com/", tag="TCP_MISS/503") + days(40, 41))
    train(cli.settings, [])
    assert cli.sql("SELECT count(*) FROM failed_request") == [(0,)]


@pytest.fixture
def disk(cli):
    with small_disk(cli.directory / "disk", 24) as disk:
        cli.configure(database={"url": f"sqlite:///{disk}/history.db"}, mining={"history": "off"})
        yield disk
        for daemon in cli.daemons:
            daemon.kill()


def test_a_shorter_history_gets_train_out_of_a_disk_that_it_has_filled(cli, disk):
    cli.log.write_text(days(0, 30, a_day=4000))
    with pytest.raises(DiskFull, match=r"Shorten mining\.history"):
        train(cli.settings, [])
    fill(disk)
    cli.configure(mining={"history": "1d"})
    assert train(cli.settings, []).rows["access_log"] == 4001


def test_a_shorter_history_gets_the_daemon_out_of_a_disk_that_others_have_filled(cli, disk):
    cli.log.write_text(days(0, 20, a_day=1000))
    daemon = cli.start()
    wait_for(lambda: count(cli) == 20_000)
    daemon.stop()
    fill(disk)
    with cli.log.open("a") as log:
        log.write(days(20, 24, a_day=1000))
    daemon = cli.start()
    daemon.wait_to_say("the disk is full")
    cli.configure(mining={"history": "5d"})
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_to_say("recovered: database")  # before that, there is no room for a reader either
    wait_for(lambda: cli.sql("SELECT max(time_stamp) FROM access_log")[0][0] > T0 + 23.99 * DAY)
    wait_for(lambda: count(cli) == 5001)


def test_a_log_that_gave_no_row_is_read_again_under_other_settings(cli):
    cli.log.write_text('192.0.2.1 - - [14/Nov/2023:22:13:20 +0000] "GET /a HTTP/1.1" 200 7\n')
    assert train(cli.settings, []).stored.requests == 0
    cli.configure(squid={"site": "http://example.com"})
    assert train(cli.settings, []).stored.requests == 1


def test_standard_input_that_fills_the_disk_fails_since_it_cannot_be_read_twice(cli, disk):
    cli.configure(mining={"history": "1d"}, node={"state_dir": str(cli.directory / "state")})
    assert "the disk is full" in cli.run("train", "-", input=days(0, 30, a_day=4000), code=1).stderr


def other_writers(url):
    """Transactions come and go, as on any server that is in use."""

    def transact(over):
        with psycopg.connect(url, autocommit=True) as connection:
            while not over.is_set():
                connection.execute("SELECT txid_current()")

    return in_background(transact)


def test_a_shorter_history_gets_train_out_of_a_full_tablespace(cli, postgres):
    cli.log.write_text(days(0, 1))
    with tempfile.TemporaryDirectory() as name, small_disk(Path(name) / "disk", 9) as disk:
        Path(name).chmod(0o755)
        with database_on(disk, postgres) as url:
            cli.configure(database={"url": url}, mining={"history": "off"})
            train(cli.settings, [])
            with psycopg.connect(url, autocommit=True) as connection:
                connection.execute("VACUUM")  # as autovacuum has on any server; the first one needs room
                connection.execute("ALTER TABLE access_log SET (autovacuum_enabled = off)")  # it races ours
            cli.log.write_text(days(1, 20, a_day=2000))
            with other_writers(url):
                with pytest.raises(DiskFull):
                    train(cli.settings, [])
                cli.configure(mining={"history": "1d"})
                assert train(cli.settings, []).rows["access_log"] == 2001
