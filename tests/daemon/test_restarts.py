"""Work goes on after the daemon, Squid or the parsing process has restarted."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

from prefetchd.sandbox.site import Reply
from prefetchd.state.directory import Kind, StateDir
from tests.support.documents import playlist
from tests.support.lab import Lab
from tests.support.processes import wait_for

JOB = [f"/{number}.bin" for number in range(40)]


@pytest.fixture
def lab(cli, squid, site):
    cli.configure(prefetch={"strategy": "budget", "stale_after": "60s"}, logging={"level": "debug"})
    site.default = Reply(bytes(20_000), delay=0.05)
    site.pages["/film.m3u8"] = Reply(playlist(*(f"{number}.ts" for number in range(60))).encode())
    return Lab(cli, squid, site)


def hits(lab, paths, client="127.0.0.10"):
    """A client that pauses until the daemon has had time to fetch ahead."""
    count = 0
    for path in paths:
        count += lab.visit(path, client).hit
        time.sleep(0.2)
    return count


def saved(lab):
    return StateDir(lab.cli.settings).read_json(Kind.COUNTERS)


def test_a_viewer_in_mid_film_gets_hits_again_after_the_daemon_restarts(lab):
    daemon = lab.cli.start()
    hits(lab, ["/film.m3u8", "/0.ts", "/1.ts"])
    daemon.stop()
    lab.cli.start()
    assert hits(lab, [f"/{number}.ts" for number in range(2, 20)]) >= 10


def test_a_job_gets_hits_again_after_squid_restarts_and_the_lost_copies_are_no_waste(lab):
    for path in JOB:
        lab.site.pages[path] = Reply(bytes(20_000), delay=0.3)  # slow enough for us to keep several ahead
    lab.teach(JOB)
    daemon = lab.cli.start()
    hits(lab, JOB[:12])
    wait_for(lambda: len(lab.logged(JOB[14])))
    lab.squid.stop()
    lab.squid.start()
    assert hits(lab, JOB[12:]) >= 18
    daemon.stop()
    assert saved(lab)["totals"]["wasted"] == 0


def test_a_killed_daemon_does_not_get_the_opening_credit_again(lab):
    lab.teach(JOB)
    daemon = lab.cli.start()
    hits(lab, JOB[:3])
    wait_for(lambda: saved(lab).get("totals", {}).get("learnable") == 3)
    daemon.kill()
    before = saved(lab)["budget"]
    lab.cli.start().stop()
    assert saved(lab)["budget"] == before and before[4] >= 1  # the requests that nobody has used


def test_an_origins_limit_outlives_a_restart_and_its_name_is_not_saved(lab):
    lab.site.pages["/b"] = Reply(status=429)
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start()
    lab.visit("/a")
    daemon.wait_to_say("throttled: ")
    daemon.stop()
    limits = saved(lab)["scheduler"]["rate_limits"]
    lab.cli.start().stop()
    assert saved(lab)["scheduler"]["rate_limits"] == limits != {}
    assert "origin.test" not in json.dumps(saved(lab))


def test_a_playlist_is_read_again_if_its_parser_is_killed(lab):
    daemon = lab.cli.start()
    pid = daemon.process.pid
    children = [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    for child in children:
        os.kill(child, signal.SIGSTOP)
    lab.visit("/film.m3u8")
    lab.wait_for_line("/film.m3u8", 2)  # the daemon has taken it from the cache
    time.sleep(0.2)
    for child in children:
        os.kill(child, signal.SIGKILL)
    daemon.wait_to_say("read: ")
    assert hits(lab, [f"/{number}.ts" for number in range(12)]) >= 6
    assert "cannot use" not in daemon.output


def test_a_hit_on_what_hoard_fetched_is_credited(lab):
    daemon = lab.cli.start()
    lab.cli.run("hoard", lab.url("/0.bin"))
    wait_for(lambda: saved(lab).get("totals", {}).get("prefetches"))
    assert lab.visit("/0.bin").hit
    wait_for(lambda: saved(lab)["totals"].get("sources.warm.used") == 1)
    daemon.stop()
    assert saved(lab)["totals"]["seconds_saved"] > 0
