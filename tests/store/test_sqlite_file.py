import os
import sqlite3
from contextlib import closing

from tests.support.logs import T0, line, visits
from tests.support.processes import wait_for

URLS = ["http://example.com/a", "http://example.com/b"]


def test_the_daemon_goes_on_with_a_restored_file_and_stores_what_it_lacks(cli):
    path = cli.settings.database.sqlite_path
    cli.log.write_text(visits(URLS))
    cli.run("train")
    backup = path.read_bytes()
    daemon = cli.start()
    (rotated := cli.directory / "rotated").write_text(visits(URLS, start=T0 + 100))
    os.utime(rotated, (T0, T0))  # a fresh file would be looked at again anyway
    rotated.rename(cli.log.with_name("access.log.1"))
    wait_for(lambda: cli.sql("SELECT count(*) FROM access_log") == [(24,)])

    path.with_name("restored").write_bytes(backup)
    path.with_name("restored").replace(path)
    daemon.wait_to_say("was replaced or deleted")
    daemon.wait_to_say("Repeat each `prefetchd forget`")
    with cli.log.open("a") as log:
        log.write(line(T0 + 200, URLS[0]))
    wait_for(lambda: cli.sql("SELECT count(*) FROM access_log") == [(25,)])
    daemon.stop()
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
