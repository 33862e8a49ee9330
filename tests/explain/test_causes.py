"""Each cause of a miss, brought about on a real Squid."""

import http.client
import json
import time
from contextlib import closing

import pytest

from prefetchd.logs.formats.native import EXTENDED_SQUID_CONF
from prefetchd.sandbox.site import Reply
from prefetchd.sandbox.squid import Squid
from prefetchd.state.recent_requests import RecentRequests
from tests.support.documents import playlist
from tests.support.lab import USER, Lab
from tests.support.processes import wait_for

CACHEABLE = {"Cache-Control": "max-age=600"}


@pytest.fixture
def lab(cli, site):
    cli.configure(prefetch={"stale_after": "60s"}, logging={"level": "debug"})
    with Squid(EXTENDED_SQUID_CONF, log_format="prefetchd") as squid:
        yield Lab(cli, squid, site)


def explained(lab, url, requests=1):
    """The newest request for it, once the daemon has recorded so many."""
    tail = url.rpartition("/")[2] or str(lab.site.port)
    record = RecentRequests(lab.cli.settings)
    wait_for(
        lambda: sum(each.url.endswith(tail) for each in record.read(time.time())) >= requests, "the record"
    )
    return lab.cli.json("explain", lab.url(url))["requests"][0]


def after_a(lab, said, **prefetch):
    """/b follows /a in the history. Asks for /a, waits for the daemon to say something, and asks for /b."""
    lab.cli.configure(prefetch=prefetch)
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start()
    lab.visit("/a")
    daemon.wait_to_say(said)
    return daemon


def test_a_hit_names_the_source_that_prefetched_it_and_a_first_request_was_not_foreseen(lab):
    lab.site.pages["/b"] = Reply(delay=0.3)
    after_a(lab, "fetched: ")
    lab.visit("/b")
    hit, first = explained(lab, "/b"), explained(lab, "/a")
    assert (hit["hit"], hit["source"], hit["cause"], hit["client"]) == (True, "best_rule", None, USER)
    assert hit["seconds_saved"] > 0
    assert (first["hit"], first["cause"]) == (False, "unforeseen")
    assert "Nothing foresaw it" in lab.cli.run("explain", lab.url("/a")).stdout


def test_a_tunnel_explains_every_url_of_its_host(lab):
    lab.cli.start()
    with closing(http.client.HTTPConnection("127.0.0.1", lab.squid.port)) as proxy:
        proxy.set_tunnel("origin.test", lab.site.port)
        proxy.request("GET", "/inside")
        proxy.getresponse().read()
    request = explained(lab, f"https://origin.test:{lab.site.port}/")
    assert request["cause"] == "tunnelled" and "prefetchd setup" in request["cure"]


def test_the_guard_is_named_with_its_reason(lab):
    lab.cli.configure(guard={"deny": ["/b$"]})
    after_a(lab, "missed, unforeseen")
    lab.visit("/b")
    request = explained(lab, "/b")
    assert (request["cause"], request["detail"]) == ("guard", "it matches guard.deny")


@pytest.mark.parametrize(
    ("said", "prefetch", "cause"),
    [
        ("missed, unforeseen", {"strategy": "budget", "extra_bytes": 0}, "budget"),
        ("would fetch", {"dry_run": True}, "dry_run"),
    ],
)
def test_what_the_settings_hold_back(lab, said, prefetch, cause):
    after_a(lab, said, **prefetch)
    lab.visit("/b")
    assert explained(lab, "/b")["cause"] == cause


@pytest.mark.parametrize(
    ("reply", "said", "cause", "detail"),
    [
        (Reply(headers={"Cache-Control": "no-store"}), "uncacheable: ", "not_kept", "its headers"),
        (Reply(bytes(600_000)), "not_kept: ", "not_kept", "larger than Squid keeps"),
        (Reply(status=503), "throttled: ", "origin_trouble", "failing"),
        (Reply(headers=CACHEABLE | {"Set-Cookie": "a=b"}), "sets_cookie: ", "guard", "cookie"),
    ],
)
def test_what_the_reply_to_our_prefetch_showed(lab, reply, said, cause, detail):
    lab.site.pages["/b"] = reply
    after_a(lab, said)
    lab.site.pages["/b"] = Reply(headers={"Cache-Control": "no-store"})
    lab.visit("/b", Cache_Control="no-cache")
    request = explained(lab, "/b")
    assert request["cause"] == cause and detail in request["detail"]


def test_a_prefetch_that_is_still_on_its_way_came_too_late(lab):
    lab.site.pages["/b"] = Reply(delay=600)
    after_a(lab, "missed, unforeseen")
    wait_for(lambda: lab.site.count("/b"))
    lab.site.pages["/b"] = Reply()
    lab.visit("/b")
    assert explained(lab, "/b")["cause"] == "too_late"


def test_a_copy_under_other_headers_was_another_variant(lab):
    lab.site.pages["/b"] = Reply(headers=CACHEABLE | {"Vary": "Accept-Encoding"})
    after_a(lab, "fetched: ")
    lab.visit("/b", Accept_Encoding="br")
    assert explained(lab, "/b")["cause"] == "other_variant"


def test_a_prefetch_that_waits_for_bandwidth_was_held_back_by_the_link(lab):
    lab.site.pages["/first"] = Reply(bytes(60_000))
    lab.teach(["/start", "/first"])
    daemon = after_a(lab, "fetched: ", max_bytes_per_second="100")
    lab.visit("/start")
    daemon.wait_to_say("missed, unforeseen", 2)
    lab.visit("/first")
    assert explained(lab, "/first")["cause"] == "link_full"


def test_a_segment_misses_because_its_playlist_could_not_be_read(lab):
    lab.cli.configure(prefetch={"strategy": "budget"})
    lab.site.pages["/film.m3u8"] = Reply(b"<html>Not a playlist</html>")
    daemon = lab.cli.start()
    lab.visit("/film.m3u8")
    daemon.wait_to_say("cannot use this HLS playlist")
    lab.visit("/1.ts")
    request = explained(lab, "/1.ts")
    assert request["cause"] == "document_unread" and lab.url("/film.m3u8") in request["detail"]
    assert lab.cli.json("explain", lab.url("/film.m3u8"))["document"]["error"] in request["detail"]


def test_a_clients_jobs_have_their_misses_by_cause_the_costliest_first(lab):
    lab.cli.configure(guard={"deny": ["/slow"]})
    lab.site.pages["/slow"] = Reply(delay=0.5)
    after_a(lab, "fetched: ")
    for path in ("/b", "/slow"):
        lab.visit(path)
    explained(lab, "/slow")
    [job] = lab.cli.json("explain", USER, "--since", "1h")["jobs"]
    assert (job["requests"], job["hits"], job["prefetched"], job["first_url"]) == (3, 1, 1, lab.url("/a"))
    assert [(each["cause"], each["misses"]) for each in job["causes"]] == [("guard", 1), ("unforeseen", 1)]
    assert "The guard held it back: it matches guard.deny" in lab.cli.run("explain", USER).stdout
    assert f"The latest clients are {USER}." in lab.cli.run("explain", "runner7").stderr
    assert lab.cli.json("explain", USER, "--since", "2999-01-01")["jobs"] == []
    lab.cli.daemons[-1].stop()
    status = lab.cli.json("status", "--since", "1h")
    assert [each["cause"] for each in status["causes"]] == ["guard", "unforeseen"]
    assert len(status["days"]) in (1, 2) and USER not in json.dumps(status)


def test_a_playlist_and_an_index_in_the_cache_show_what_would_be_fetched(lab):
    tarball = lab.url("/tool/-/tool-1.2.0.tgz")
    version = {"dist": {"tarball": tarball}, "dependencies": {"helper": "^2"}}
    lab.site.pages["/tool"] = Reply(json.dumps({"name": "tool", "versions": {"1.2.0": version}}).encode())
    lab.site.pages["/film.m3u8"] = Reply(playlist("0.ts", "1.ts?token=secret").encode())
    for path in ("/tool", "/film.m3u8"):
        lab.visit(path)
    index, film = (lab.cli.json("explain", lab.url(path))["document"] for path in ("/tool", "/film.m3u8"))
    assert [each["url"] for each in index["would_fetch"]] == [tarball]
    assert "tool 1.2.0, which needs helper" in index["read"][-1]
    assert [each["url"] for each in film["would_fetch"]] == [lab.url("/0.ts"), lab.url("/1.ts?")]
    assert lab.cli.json("explain", lab.url("/other.m3u8"))["document"] is None
    assert len(lab.site.seen) == 2


@pytest.mark.parametrize("arguments", [["origin.test/a"], ["http://[broken/"], [USER, "--since", "soon"]])
def test_a_bad_argument_is_named(cli, arguments):
    assert cli.run("explain", *arguments, code=2).stderr
