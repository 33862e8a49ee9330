"""`prefetchd status`, and what `prefetchd rules URL` asks the daemon."""

import re

import pytest

from prefetchd.state.directory import Kind, StateDir
from tests.support.processes import wait_for


def test_status_tells_the_same_totals_from_the_daemon_and_after_it_stops(helped, lab):
    live = lab.cli.run("status")
    assert live.stderr == ""
    assert "It is helping." in live.stdout
    assert lab.url("/b") in live.stdout
    totals = lab.cli.json("status")["totals"]
    helped.stop()

    saved = lab.cli.run("status")
    assert "The daemon is not running, and nothing answers on" in saved.stderr
    assert "It is helping." in saved.stdout
    status = lab.cli.json("status")
    assert (status["source"], status["running"], status["totals"]) == ("saved", False, totals)
    assert "origin.test" not in StateDir(lab.cli.settings).path(Kind.STATUS).read_text()


def test_with_listen_off_a_dry_run_shows_what_would_be_used_and_a_kill_is_noticed(lab):
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start("--dry-run")
    lab.visit("/a")
    daemon.wait_to_say("would fetch")
    lab.visit("/b")
    wait_for(lambda: lab.cli.json("status")["totals"]["would_be_used"] == 1)
    done = lab.cli.run("status")
    assert "The daemon is running, and status.listen is off" in done.stderr
    assert "Dry run." in done.stdout
    assert "up to 50.0% with prefetching" in done.stdout
    daemon.kill()
    assert "is not running" in lab.cli.run("status").stderr


def test_another_daemons_figures_are_not_passed_off_as_ours(cli, port):
    cli.start()
    cli.configure(squid={"access_log": str(cli.directory / "other.log")})
    assert "follows another log" in cli.run("status", code=1).stderr


def test_another_program_on_the_port_is_named_and_nothing_is_created(cli, site):
    cli.configure(status={"listen": f"127.0.0.1:{site.port}"})
    assert "another program answers" in cli.run("status", code=1).stderr
    assert list(cli.directory.iterdir()) == [cli.config]


@pytest.mark.parametrize("text", ["{", '{"format": 1, "timeline": {"day": {"0": {"used": "x"}}}}'])
def test_a_damaged_file_is_named_and_does_not_stop_the_daemon(cli, text):
    StateDir(cli.settings).prepared(Kind.STATUS).write_text(text)
    assert "is damaged" in cli.run("status", code=1).stderr
    assert "the charts start empty" in cli.start().output


def test_rules_says_what_became_of_the_prefetches_of_one_url_and_after_it(helped, lab):
    def fates(path):
        recent = lab.cli.json("rules", lab.url(path))["recent"]
        return [(each["source"], each["url"], each["fate"]) for each in recent]

    assert fates("/a") == fates("/b") == [("best_rule", lab.url("/b"), "used")]
    assert fates("/x") == [("best_rule", lab.url("/y"), "wasted")]
    assert re.search(r"best_rule +after it +1 +0 +0 +1\b", lab.cli.run("rules", lab.url("/x")).stdout)
    assert re.search(r"best_rule +of it +1 +1 +0 +0\b", lab.cli.run("rules", lab.url("/b")).stdout)
    assert "none is of this URL" in lab.cli.run("rules", lab.url("/other?a=%20&b#c")).stdout
    helped.stop()
    assert "Only a running daemon" in lab.cli.run("rules", lab.url("/b")).stdout
