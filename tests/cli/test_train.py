"""`train` and `rules` as cron and an operator meet them."""

import os
import pty
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest

from prefetchd.store import rules
from prefetchd.store.database import Database
from tests.support.logs import T0, line, visits
from tests.support.processes import wait_for

A, B, C = (f"http://example.com/{name}" for name in "abc")
BEST = "SELECT antecedent, descendant FROM ass_rule_max"


@pytest.fixture
def trained(either_database):
    either_database.log.write_text(visits([A, B]))
    done = either_database.run("train", "--quiet")
    assert done.stdout == done.stderr == ""
    return either_database


def test_a_failed_run_names_the_cause_and_keeps_the_old_rules(trained):
    junk = trained.directory / "junk.log"
    junk.write_text('{"message": "not a squid line"}\n' * 1000)
    said = trained.run("train", junk, code=1).stderr
    assert "JSON" in said
    assert len(said.splitlines()) == 1
    assert "missing.log" in trained.run("train", "missing.log", code=1).stderr
    assert trained.sql(BEST) == [(A, B)]


def test_a_lock_stops_an_overlapping_run(trained):
    with Database(trained.settings) as database, database.training_lock():
        assert "another training run" in trained.run("train", code=1).stderr
        assert trained.run("train", "--quiet", "--if-free").stderr == ""
    trained.run("train")


def test_readers_see_the_old_rules_until_all_tables_are_published(trained):
    def pieces():
        yield "ass_rule_max", {"antecedent": [B], "descendant": [C], "frequency": [1], "confidence": [1.0]}
        assert trained.sql(BEST) == [(A, B)]
        raise KeyboardInterrupt

    with Database(trained.settings) as database, pytest.raises(KeyboardInterrupt):
        rules.publish(database, pieces())
    assert trained.sql(BEST) == [(A, B)]


def test_kill_9_at_any_stage_leaves_whole_rules_and_the_next_run_finishes(cli):
    cli.log.write_text(visits([A, B]))
    cli.run("train")
    count = 120_000
    with cli.log.open("a") as log:
        log.writelines(
            line(T0 + 99 + n, f"http://example.com/{n % 9000}", f"10.0.{n // 9000}.1") for n in range(count)
        )
    cli.configure(transactions={"max_requests": 9000}, mining={"max_lead": "20s"})
    sizes = "SELECT " + ", ".join(f"(SELECT count(*) FROM {name})" for name in rules.TABLES)
    old = cli.sql(sizes)
    state = cli.settings.state_dir

    def publishing():
        with closing(sqlite3.connect(cli.settings.database.sqlite_path, timeout=0)) as connection:
            try:
                connection.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError:
                return True
        return False

    seen = []
    for stage in (
        lambda: cli.sql("SELECT count(*) FROM access_log")[0][0] > 12,
        lambda: (state / "scratch").exists(),
        lambda: not (state / "scratch").exists() and publishing(),
    ):
        process = subprocess.Popen(cli.command("train"), stdout=subprocess.DEVNULL)
        wait_for(lambda: stage() or process.poll() is not None, timeout=120)  # noqa: B023
        process.kill()
        process.wait()
        seen.append(cli.sql(sizes))
    assert cli.json("train")["tables"]["access_log"] == count + 12
    assert seen[0] == old
    assert all(tables in (old, cli.sql(sizes)) for tables in seen)


def test_progress_shows_on_a_terminal_only(cli):
    cli.log.write_text(visits([A, B]))
    ours, theirs = pty.openpty()
    shown, environment = b"", cli.environ | {"TERM": "xterm"}
    with subprocess.Popen(cli.command("train"), stderr=theirs, stdout=subprocess.DEVNULL, env=environment):
        os.close(theirs)
        with suppress(OSError):  # how a terminal ends
            while more := os.read(ours, 1 << 16):
                shown += more
    assert b"Publishing" in shown
    assert cli.run("train").stderr == ""


def test_rules_says_what_would_be_fetched_or_why_not(cli):
    assert "prefetchd train" in cli.run("rules", code=1).stderr
    logout = "http://example.com/logout"
    cli.log.write_text(visits([A, B, logout]))
    cli.run("train")
    assert cli.json("rules") == [
        {"antecedent": A, "descendant": B, "frequency": 6, "confidence": 1.0, "lead": 1.0}
    ]
    assert "1.000 s" in cli.run("rules").stdout
    assert f"fetch {B}" in cli.run("rules", A).stdout
    assert "looks like an action" in cli.run("rules", B).stdout
    assert "min_pair_support" in cli.run("rules", logout).stdout
    assert "min_support" in cli.json("rules", C)["reason"]


def test_text_from_the_log_cannot_drive_the_terminal(cli):
    cli.log.write_text(visits(["http://example.com/[bold]\u009b31m\u202e", B]))
    cli.run("train")
    assert "http://example.com/[bold]\\x9b31m\\u202e" in cli.run("rules").stdout


def test_it_says_when_the_lines_were_stored_already(cli):
    cli.log.write_text("")
    assert "Read 0 new lines" in cli.run("train").stdout
    cli.log.write_text(visits(["http://example.com/a", "http://example.com/b"]))
    assert "Read 12 new lines" in cli.run("train").stdout
    assert "had stored every line. Pruned 0.\nHistory: 12 requests" in cli.run("train").stdout
