"""Plans. Nothing here has a Squid to talk to."""

import json

import pytest

from tests.support.figure_one import GAP, REQUESTS
from tests.support.logs import T0, line, visits

PAGES = [f"http://a.test/{name}" for name in "abcd"]


def urls(report, reason=None):
    return [entry["url"] for entry in report["objects"] if reason in (None, entry["reason"])]


def test_figure_1_gives_the_candidates_2_and_3_at_60_percent_and_none_at_80(cli):
    cli.log.write_text("".join(line(T0 + time, f"http://a.test/{item}") for time, item in REQUESTS))
    session = [f"http://a.test/{item}" for item in (6, 7, 1, 5)]
    cli.configure(transactions={"gap": GAP}, prefetch={"min_clients": 1})
    cli.configure(hoard={"min_support": 2, "min_confidence": 0.6})
    report = cli.json("hoard", "--dry-run", "--no-popular", *session)
    assert urls(report, "given") == session
    assert sorted(urls(report, "rule")) == ["http://a.test/2", "http://a.test/3"]
    assert [entry["priority"] for entry in report["objects"][4:]] == pytest.approx([2 / 3 * 2 / 8] * 2)
    cli.configure(hoard={"min_confidence": 0.8})
    assert urls(cli.json("hoard", "--dry-run", "--no-popular", *session)) == session


def test_the_plan_gives_a_reason_for_all_that_is_in_or_out(either_database):
    cli = either_database
    cli.log.write_text(
        visits([*PAGES[:2], "http://a.test/logout"])
        + visits([PAGES[2]], start=T0 + 9000)
        + line(T0 + 20_000, PAGES[0], "10.0.0.1")
        + line(T0 + 20_001, PAGES[3], "10.0.0.1", tag="TCP_MISS/503")
    )
    plan = cli.run("hoard", "--dry-run", "--client", "10.0.0.0/24").stdout
    assert "http://a.test/d  (failed for 1 client)" in plan
    assert "http://a.test/b  (rule: confidence 86%, support 46.15%, after http://a.test/a)" in plan
    assert "http://a.test/c  (popular: in 46.15% of transactions)" in plan
    assert "Left out 1: it looks like an action" in plan


def test_a_saved_set_is_cut_again_elsewhere(cli):
    cli.log.write_text(visits(PAGES))
    whole = cli.json("hoard", "--dry-run", "--budget", 3, "--save", "set.json")
    assert (cli.directory / "set.json").stat().st_mode & 0o077 == 0
    cli.configure(database={"url": f"sqlite:///{cli.directory}/other.db"})
    assert (
        cli.json("hoard", "--dry-run", "--load", "set.json", "--budget", 2)["objects"] == whole["objects"][:2]
    )
    assert sorted(urls(cli.json("hoard", "--dry-run", "--load", "set.json"))) == PAGES


def saved_set(cli, entries, version=1):
    content = {"format": "prefetchd-candidates", "version": version, "candidates": entries}
    (path := cli.directory / "set.json").write_text(json.dumps(content))
    return path


def test_the_guard_applies_again_to_a_saved_set(cli):
    refusals = {
        "http://localhost/": "local",
        "http://a.test/squid-internal-mgr/menu": "manager",
        "http://a.test/x\r\nHeader: 1": "unsendable",
        "file:///x": "unsendable",
        "http://a.test/?q=1": "query",
    }
    entries = [{"url": url, "reason": "given", "priority": 1, "from_cache": True} for url in refusals]
    report = cli.json("hoard", "--dry-run", "--load", saved_set(cli, entries))
    assert not report["objects"]
    assert {entry["url"]: entry["why"] for entry in report["left_out"]} == refusals


def test_a_damaged_or_newer_set_is_refused(cli):
    def complaint(path):
        return cli.run("hoard", "--dry-run", "--load", path, code=1).stderr

    assert "has version 2" in complaint(saved_set(cli, [], version=2))
    path = saved_set(cli, [{"url": PAGES[0], "reason": "rule", "priority": 1, "size": -1}])
    assert "candidates.0.size" in complaint(path)
    path.write_text(path.read_text()[:-9])
    assert "damaged" in complaint(path)


def test_a_line_from_a_wrong_clock_is_not_the_present(cli):
    cli.log.write_text(visits(PAGES) + line(T0 + 99, "http://a.test/z", "10.0.0.1"))
    cli.run("hoard", "--dry-run")
    cli.sql("UPDATE access_log SET start_ms = 99999999999999 WHERE ip_address = '10.0.0.1'")
    assert sorted(urls(cli.json("hoard", "--dry-run"), "rule")) == PAGES


def test_mistakes_name_their_cause(cli):
    assert "no history" in cli.run("hoard", code=1).stderr
    assert "--budget" in cli.run("hoard", "--budget", "lots", code=2).stderr
    assert "not an http" in cli.run("hoard", "a.test", code=2).stderr
    assert urls(cli.json("hoard", "--dry-run", "http://A.test:80#top")) == ["http://a.test/"]


@pytest.mark.parametrize("name", ["a-1.0-py3-none-any.whl", "a-1.0.0.tgz", "a.deb"])
def test_a_package_with_no_host_is_refused(cli, name):
    (left_out,) = cli.json("hoard", "--dry-run", f"http:///{name}")["left_out"]
    assert left_out["why"] == "unsendable"
    assert "cannot be sent" in cli.run("warm", "-", "--dry-run", input=f"http:///{name}", code=1).stderr
