"""No name that the release offered has gone. New ones are welcome."""

import json
import time

import pytest

from tests.release import surface
from tests.release.installation import CONFIG, pinned, url
from tests.support.logs import line
from tests.support.processes import wait_for
from tests.support.watching import StatusPort

NAMES = pinned("names")


def missing(released, today):
    return sorted(set(released) - set(today))


def test_commands_and_flags(cli):
    today = surface.commands(cli)
    assert not missing(NAMES["commands"], today)
    for command, flags in NAMES["commands"].items():
        assert not missing(flags, today[command]), command


def test_config_keys_keep_their_defaults_and_meanings(cli):
    cli.config.write_text("")
    for config, released in ((cli.config, NAMES["defaults"]), (CONFIG, NAMES["settings"])):
        today = surface.settings(cli, config)
        assert {key: today.get(key, "gone") for key in released} == released


def test_exit_codes(cli):
    cli.run("--version", code=0)
    cli.run("train", "no-such.log", code=1)
    cli.run("train", "--no-such-flag", code=2)
    cli.run("train", code=2, env=cli.environ | {"PREFETCHD_MINING_MIN_SUPPORT": "many"})


@pytest.mark.parametrize("command", NAMES["json"])
def test_json_fields(upgraded, command):
    ask = {"inspect --records": surface.first_record, "doctor": surface.checkup}.get(command)
    answer = ask(upgraded) if ask else surface.answer(upgraded, command)
    assert not missing(NAMES["json"][command], surface.fields(answer))


def test_routes_metrics_and_the_live_status(upgraded):
    port = StatusPort(upgraded)
    upgraded.configure(prefetch={"strategy": "budget"})
    upgraded.start("--dry-run")
    with upgraded.log.open("a") as log:
        log.write(line(time.time(), url("/later")))

    def get(route):
        return port.get(route, Authorization=f"Bearer {upgraded.sections['status']['token']}")

    wait_for(lambda: json.loads(get("/status.json").text)["recent"], "a decision")
    assert [route for route in NAMES["routes"] if get(route).status != 200] == []
    assert not missing(NAMES["metrics"], surface.metrics(get("/metrics").text))
    assert not missing(NAMES["status.json"], surface.fields(json.loads(get("/status.json").text)))
