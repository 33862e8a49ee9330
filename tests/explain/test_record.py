"""The record is browsing history."""

import time

from prefetchd.state import recent_requests
from prefetchd.state.recent_requests import RecentRequest, RecentRequests
from tests.support.files import all_text
from tests.support.lab import USER, Lab
from tests.support.processes import wait_for


def recorded(cli):
    return list(RecentRequests(cli.settings).read(time.time()))


def entry(at, url="http://site.test/"):
    return RecentRequest(at, 0.1, "192.0.2.1", None, url, 9, None, "unforeseen", "", 0.1, 0.0)


def test_it_names_clients_as_the_history_does_holds_no_query_and_forget_clears_it(cli, squid, site):
    lab = Lab(cli, squid, site)
    cli.configure(privacy={"client_key": "a secret that is long enough"}, prefetch={"stale_after": "60s"})
    cli.start()
    lab.visit("/private-page?token=secret")
    [request] = wait_for(lambda: recorded(cli))
    assert request.address.startswith("anon-") and request.url.endswith("/private-page?")
    assert USER.encode() not in all_text(cli.settings.state_dir.rglob("*"))
    assert len(cli.json("explain", USER)["jobs"]) == 1
    cli.run("forget", USER)
    assert b"private-page" not in all_text(cli.settings.state_dir.rglob("*"))
    assert cli.json("explain", USER)["jobs"] == []


def test_training_prunes_it_with_the_history_and_after_a_change_of_key(cli, squid, site):
    lab = Lab(cli, squid, site)
    cli.configure(prefetch={"stale_after": "60s"})
    for change in (
        {"mining": {"history": "1ms"}},
        {"privacy": {"client_key": "a secret that is long enough"}},
    ):
        daemon = cli.start()
        lab.visit("/page")
        wait_for(lambda: recorded(cli))
        daemon.stop()
        cli.configure(**change)
        cli.run("train")
        assert list(cli.settings.state_dir.glob("daemon-*/requests/*")) == []
        cli.configure(mining={"history": "30d"})


def test_it_keeps_the_newest_within_its_size_and_survives_a_line_cut_short(cli, monkeypatch):
    monkeypatch.setattr(recent_requests, "MOST_BYTES", 50_000)
    record, now = RecentRequests(cli.settings), time.time()
    for number in range(2000):
        record.append([entry(now + number / 100)], "label", now)
        if number % 20 == 0:
            record.prune("label", now)
    files = sorted(cli.settings.state_dir.glob("daemon-*/requests/*"))
    assert sum(path.stat().st_size for path in files) < 55_000
    files[-1].write_bytes(files[-1].read_bytes()[:-9])
    record.append([entry(now + 30)], "label", now)
    assert [each.time for each in recorded(cli)[-2:]] == [now + 1998 / 100, now + 30]
