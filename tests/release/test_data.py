"""All that the release stored is still there when today's code opens it."""

import json
import re
import time

import psycopg
import pytest

from tests.release import surface
from tests.release.installation import RELEASES, pinned, url
from tests.support.logs import line
from tests.support.processes import wait_for
from tests.support.watching import StatusPort

COLUMNS = {
    "access_log": "id, transaction_id, ip_address, user_name, time_stamp, request_url, content_type, size",
    "failed_request": "id, ip_address, time_stamp, request_url",
    "first_frequency": "request_url, frequency",
    "pre_rule": "antecedent, descendant, frequency",
    "ass_rule": "antecedent, descendant, frequency, confidence",
    "ass_rule_max": "antecedent, descendant, frequency, confidence",
    "group_rule": "client_group, antecedent, descendant, frequency, confidence",
}


@pytest.fixture(params=["sqlite", "postgresql"])
def on_either_database(request, upgraded, release):
    if request.param == "postgresql":
        database = request.getfixturevalue("postgres").new_database()
        with psycopg.connect(database) as connection:
            connection.execute((release / "postgresql.sql").read_text())
        upgraded.configure(database={"url": database})
    return upgraded


def tables(cli):
    return {name: set(cli.sql(f"SELECT {columns} FROM {name}")) for name, columns in COLUMNS.items()}


def cut_to(released, today):
    """Today's answer without the fields that were added since."""
    if isinstance(released, dict):
        return {key: cut_to(value, today[key]) for key, value in released.items()}
    if isinstance(released, list) and len(released) == len(today):
        return list(map(cut_to, released, today))
    return today


def assert_answers_as_released(cli, release, name):
    released = pinned(release, "answers")[name]
    assert cut_to(released, surface.answer(cli, name)) == released


def test_the_database_opens_whole_and_training_goes_on_where_it_stopped(on_either_database, release):
    cli = on_either_database
    released = tables(cli)
    assert all(released.values())
    assert_answers_as_released(cli, release, "rules")
    assert tables(cli) == released
    assert_answers_as_released(cli, release, "query")

    assert cli.json("train")["stored"] == 0
    assert tables(cli) == released

    with cli.log.open("a") as log:
        log.write(line(time.time(), url("/news")))
    assert cli.json("train")["stored"] == 1
    assert tables(cli)["access_log"] > released["access_log"]


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_stored_items_keep_their_names(on_either_database, release):
    cli, released = on_either_database, pinned(release, "answers")["rules ITEM"]
    assert released["item_rules"]
    assert_answers_as_released(cli, release, "rules ITEM")
    with cli.log.open("a") as log:
        log.write(line(time.time(), url("/news")))
    cli.configure(mining={"history": "off"})
    cli.run("train")
    assert cut_to(released, surface.answer(cli, "rules ITEM"))["item_rules"] == released["item_rules"]


def test_a_client_stored_under_a_hash_can_be_forgotten(on_either_database, release):
    assert_answers_as_released(on_either_database, release, "forget")


def test_the_journal_still_tells_our_lines_from_a_users(upgraded):
    """The user and the daemon shared an address, and both asked for these."""
    upgraded.configure(database={"url": f"sqlite:///{upgraded.directory}/new.db"})
    upgraded.run("train")
    for path, users in (("/docs.js", 31), ("/live.js", 21)):
        assert upgraded.log.read_text().count(f"GET {url(path)} ") > users
        assert upgraded.sql(f"SELECT count(*) FROM access_log WHERE request_url = '{url(path)}'") == [
            (users,)
        ]


def test_the_saved_status_is_shown(upgraded, release):
    assert_answers_as_released(upgraded, release, "status")


@pytest.mark.parametrize("strategy", ["top", "budget"])
def test_the_daemon_resumes_with_its_totals_its_charts_and_what_it_knew(upgraded, release, strategy):
    port = StatusPort(upgraded)
    upgraded.configure(prefetch={"strategy": strategy})
    if strategy == "budget":  # only its saved state may know what follows /later
        upgraded.log.write_text("")
        for table in COLUMNS:
            upgraded.sql(f"DELETE FROM {table}")
    daemon = upgraded.start("--dry-run")

    released, resumed = pinned(release, "answers")["status"], upgraded.json("status")
    assert resumed["source"] == "daemon"
    for part in ("since", "lines", "totals"):
        assert cut_to(released[part], resumed[part]) == released[part]
    page = port.get("/?span=month", Authorization=f"Bearer {upgraded.sections['status']['token']}").text
    assert 'aria-label="Hit ratio"' in page  # a chart with no data is not drawn

    with upgraded.log.open("a") as log:
        log.write(line(time.time(), url("/later")))
    wait_for(lambda: url("/later.js") in [each["url"] for each in upgraded.json("status")["recent"]])
    daemon.stop()
    assert not re.search(r'"level": "(warning|error)"', daemon.output), daemon.output


def test_the_saved_hoard_set_loads_and_what_hoard_found_out_is_remembered(upgraded, release):
    saved = json.loads((release / "hoard-set.json").read_text())["candidates"]
    plan = surface.answer(upgraded, "hoard")
    assert [(each["url"], each["why"]) for each in plan["left_out"]] == [(url("/no-store"), "uncacheable")]
    planned = {each["url"]: each for each in plan["objects"]}
    assert set(planned) == {each["url"] for each in saved} - {url("/no-store")}
    assert all({key: entry[key] for key in saved[0]} in saved for entry in planned.values())
