"""A running daemon drops a forgotten client before `forget` returns."""

import signal
import time

from prefetchd.state.directory import Kind, StateDir
from tests.support.files import all_text
from tests.support.logs import line, visits
from tests.support.processes import Cli, wait_for
from tests.support.watching import StatusPort

A, PRIVATE = "http://example.com/a", "http://example.com/private"


def test_neither_the_status_nor_a_change_of_strategy_and_back_keeps_the_url(cli):
    port = StatusPort(cli)
    cli.configure(prefetch={"strategy": "budget", "min_clients": 1})
    habit = visits([A, PRIVATE], start=time.time() - 9000)
    cli.log.write_text(habit.replace(" - HIER", " pat HIER"))
    cli.configure(transactions={"gap": "1500ms"})
    cli.run("train")
    daemon = cli.start("--dry-run")

    def reload(strategy, times):
        cli.configure(prefetch={"strategy": strategy})
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_to_say("reloaded", times)

    reload("top", 1)
    with cli.log.open("a") as log:
        log.write(line(time.time(), A))
    wait_for(lambda: PRIVATE in [each["url"] for each in cli.json("status")["recent"]])
    assert not cli.run("forget", "pat").stderr.count("Restart")
    assert "/private" not in port.get("/status.json").text + port.get("/").text
    reload("budget", 2)
    daemon.stop()
    assert list(cli.settings.state_dir.glob("*/learned-*"))
    assert b"/private" not in all_text(cli.settings.state_dir.rglob("*"))


def test_another_node_of_a_fleet_erases_its_own_files(cli, postgres):
    (elsewhere := cli.directory / "south").mkdir()
    south, url = Cli(elsewhere), postgres.new_database()
    for name, node in (("north", cli), ("south", south)):
        node.configure(database={"url": url}, node={"name": name, "state_dir": str(node.directory / "state")})
    cli.log.write_text(visits([A, PRIVATE]))
    cli.start()
    wait_for(lambda: cli.sql("SELECT count(*) FROM access_log") == [(12,)])
    (chunk := StateDir(cli.settings).prepared(Kind.DAYS) / "1.2.chunk1").write_text(PRIVATE)
    south.run("forget", "192.0.2.1")
    wait_for(lambda: not chunk.exists())
