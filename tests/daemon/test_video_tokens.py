"""A token in a segment's query, through a real Squid and the daemon."""

import http.client
import json
from contextlib import closing

import pytest

from prefetchd.logs.formats import EXTENDED_SQUID_CONF
from prefetchd.sandbox.site import Reply
from prefetchd.sandbox.squid import Squid, free_port
from tests.support.documents import playlist
from tests.support.lab import Lab
from tests.support.processes import wait_for

ONE, OTHER, STRANGER = "127.0.0.11", "127.0.0.12", "127.0.0.13"
SECRET = "s3cr3t"


@pytest.fixture
def lab(cli, site):
    cli.configure(
        prefetch={"strategy": "budget", "stale_after": "60s"},
        status={"listen": f"127.0.0.1:{free_port()}"},
        logging={"level": "debug"},
    )
    with Squid(EXTENDED_SQUID_CONF, log_format="prefetchd") as squid:
        yield Lab(cli, squid, site)


def open_film(lab, path, client, query=""):
    """`query` is what the playlist puts after each segment."""
    daemon, said = lab.cli.daemons[-1], f"read: {lab.url(path).partition('?')[0]}"
    lab.site.pages[path] = Reply(playlist(*(f"{n}.ts{query}" for n in range(200))).encode())
    before = daemon.output.count(said)
    lab.visit(path, client)
    daemon.wait_to_say(said, before + 1)


def watch(lab, client, numbers, query):
    """One segment at a time, each after the daemon has done all that the last one led to."""

    def settled():
        totals = status()["totals"]
        ended = sum(count for name, count in totals.items() if name.startswith("outcomes."))
        return totals["learnable"] > seen and totals["prefetches"] == ended

    def status():
        return json.loads(shown(lab, "/status.json"))

    for number in numbers:
        seen = status()["totals"]["learnable"]
        lab.visit(f"/{number}.ts{query}", client)
        wait_for(settled, "the daemon to catch up")


def shown(lab, route):
    with closing(http.client.HTTPConnection(lab.cli.sections["status"]["listen"], timeout=30)) as connection:
        connection.request("GET", route)
        return connection.getresponse().read().decode()


def prefetched(lab):
    """The query of each segment that we asked the origin for, by its number."""
    ours = [seen.path for seen in lab.site.seen if seen.headers.get("User-Agent", "").startswith("prefetchd")]
    return {(int(path[1:].partition(".")[0]), path.partition(".ts")[2]) for path in ours}


@pytest.mark.parametrize("listed", [False, True], ids=["added by the player", "in the playlist"])
def test_a_token_goes_only_into_its_viewers_segments_and_is_neither_shown_nor_kept(lab, listed):
    daemon = lab.cli.start()
    viewers = {ONE: (0, f"?token={SECRET}1"), OTHER: (70, f"?token={SECRET}2"), STRANGER: (140, "")}
    for number, (client, (first, query)) in enumerate(viewers.items()):
        open_film(lab, f"/{number}.m3u8{query * listed}", client, query * listed)
        watch(lab, client, range(first, first + 6), query)
    assert {(number // 70 * 70, query) for number, query in prefetched(lab)} == set(viewers.values())

    texts = [shown(lab, route) for route in ("/", "/status.json", "/metrics")]
    texts += [
        lab.cli.run(*command).stdout
        for command in (["status"], ["explain", ONE], ["rules", lab.url("/0.m3u8"), "--json"])
    ]
    daemon.stop()
    assert ".ts?" in texts[-1]
    assert [text for text in (*texts, daemon.output) if SECRET in text] == []

    # The viewers' own lines are history. What only we asked for is nowhere.
    taken = {(n, query) for first, query in viewers.values() for n in range(first, first + 6)}
    ours_alone = [f"/{number}.ts{query}" for number, query in prefetched(lab) - taken if query]
    files = [path for path in lab.cli.directory.rglob("*") if path.is_file()]
    kept = b"".join(path.read_bytes() for path in files)
    assert ours_alone
    assert f"/0.ts?token={SECRET}1".encode() in kept
    assert [path for path in ours_alone if path.encode() in kept] == []


def test_no_token_is_passed_on_until_squid_has_shown_that_it_caches_such_urls(lab):
    lab.site.default = Reply(headers={})  # which the usual refresh_pattern for queries does not keep
    lab.cli.start()
    open_film(lab, "/film.m3u8", ONE)
    watch(lab, ONE, range(6), f"?token={SECRET}1")
    assert prefetched(lab) == set()
    lab.site.default = Reply()
    watch(lab, OTHER, range(70, 76), f"?token={SECRET}2")
    assert {query for _, query in prefetched(lab)} == {f"?token={SECRET}2"}
