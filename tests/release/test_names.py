"""No name that the release offered has gone. New ones are welcome."""

import json
import time

import pytest

from tests.release import surface
from tests.release.installation import RELEASES, pinned, url
from tests.support.logs import line
from tests.support.processes import wait_for
from tests.support.watching import StatusPort


@pytest.fixture
def names(release):
    return pinned(release, "names")


def missing(released, today):
    return sorted(set(released) - set(today))


def test_commands_and_flags(cli, names):
    today = surface.commands(cli)
    assert not missing(names["commands"], today)
    for command, flags in names["commands"].items():
        assert not missing(flags, today[command]), command


def test_config_keys_keep_their_defaults_and_meanings(cli, release, names):
    cli.config.write_text("")
    for config, released in (
        (cli.config, names["defaults"]),
        (release / "prefetchd.toml", names["settings"]),
    ):
        today = surface.settings(cli, config)
        assert {key: today.get(key, "gone") for key in released} == released


def test_exit_codes(cli):
    cli.run("--version", code=0)
    cli.run("train", "no-such.log", code=1)
    cli.run("train", "--no-such-flag", code=2)
    cli.run("train", code=2, env=cli.environ | {"PREFETCHD_MINING_MIN_SUPPORT": "many"})


@pytest.mark.parametrize(
    ("release", "command"),
    [(release, command) for release in RELEASES for command in pinned(release, "names")["json"]],
    ids=lambda value: getattr(value, "name", value),
)
def test_json_fields(upgraded, names, command):
    ask = {"inspect --records": surface.first_record, "doctor": surface.checkup}.get(command)
    answer = ask(upgraded) if ask else surface.answer(upgraded, command)
    assert not missing(names["json"][command], surface.fields(answer))


def test_routes_metrics_and_the_live_status(upgraded, names):
    port = StatusPort(upgraded)
    upgraded.configure(prefetch={"strategy": "budget"})
    upgraded.start("--dry-run")
    with upgraded.log.open("a") as log:
        log.write(line(time.time(), url("/later")))

    def get(route):
        return port.get(route, Authorization=f"Bearer {upgraded.sections['status']['token']}")

    wait_for(lambda: json.loads(get("/status.json").text)["recent"], "a decision")
    assert [route for route in names["routes"] if get(route).status != 200] == []
    assert not missing(names["metrics"], surface.metrics(get("/metrics").text))
    assert not missing(names["status.json"], surface.fields(json.loads(get("/status.json").text)))
