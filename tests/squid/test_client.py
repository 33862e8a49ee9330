"""Outcomes against a real Squid."""

import asyncio
import gc
import threading
import time

import aiohttp
import pytest

from prefetchd.config import Settings
from prefetchd.logs.formats import Parser
from prefetchd.logs.tail import Tail
from prefetchd.model import Prefetch, Result, Transfer, Variant
from prefetchd.sandbox.site import Reply, visit
from prefetchd.sandbox.squid import Squid
from prefetchd.squid import receipts
from prefetchd.squid.client import ProxyClient
from prefetchd.squid.probes import SPOT_CHECK_EVERY
from prefetchd.squid.request_headers import RequestHeaders
from tests.support.predicting import request as logged

OLD = "Tue, 14 Nov 2023 12:00:00 GMT"
BRIEF = {"Cache-Control": "max-age=3", "ETag": '"1"'}


def watched(on_reply):
    return Transfer(prefetch(""), 0, on_reply=on_reply)


def settings_for(squid, **sections):
    return Settings().changed(squid={"proxy": squid.url, "source_address": "127.0.0.2"}, **sections)


def prefetch(url, variant=Variant()):
    return Prefetch(url, "", time.time(), 1.0, variant=variant)


@pytest.fixture
async def client(squid):
    async with ProxyClient(settings_for(squid)) as client:
        yield client


@pytest.fixture(params=["by probes", "by receipts"])
async def told(request, client, squid, site, monkeypatch):
    """A client that tells hits from fetches. One with receipts cannot probe first."""
    if request.param == "by probes":
        yield client
        return
    monkeypatch.setattr(receipts, "PATIENCE", 30)
    read = []

    async def pass_on(tail):
        while True:
            for line in Parser().parse(await tail.lines()):
                if line.address == "127.0.0.2":
                    client.receipts.record_line(line, 0)
                    read.append(line.method)

    async with Tail(squid.access_log) as tail:
        reading = asyncio.create_task(pass_on(tail))
        await client.fetch(prefetch(site.url("/first")))
        await until(lambda: "GET" in read)
        monkeypatch.delattr(ProxyClient, "_is_fresh")
        yield client
        reading.cancel()


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


async def fetch_once(squid, url):
    async with ProxyClient(settings_for(squid)) as client:
        return await client.fetch(prefetch(url))


@pytest.mark.parametrize("variant", [Variant("gzip,deflate", "application/json"), Variant("", "")])
async def test_a_known_variant_is_sent_exactly(client, site, variant):
    await client.fetch(prefetch(site.url("/a"), variant))
    (seen,) = site.seen
    assert tuple(seen.headers.get(name) for name in ("Accept-Encoding", "Accept")) == tuple(
        value or None for value in variant
    )


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ({}, ["gzip, deflate", "gzip, deflate, br, zstd"]),
        ({"accept_encoding": "gzip, deflate, br, zstd"}, ["gzip, deflate, br, zstd"] * 2),
        ({"accept_encoding": ""}, [None, None]),
    ],
)
def test_an_unknown_encoding_follows_the_scheme_unless_one_is_set(given, sent):
    headers = RequestHeaders(Settings().changed(prefetch=given).changed(node={"name": "another"}))
    urls = "http://origin.test/", "https://origin.test/"
    assert [headers.of(url, Variant(), "").get("Accept-Encoding") for url in urls] == sent


def test_a_logged_header_cannot_add_another():
    sent = RequestHeaders(Settings()).of("http://origin.test/", Variant("a\r\nB: c", "é"), "")
    assert (sent["Accept-Encoding"], sent["Accept"]) == ("gzip, deflate", "*/*")


@pytest.mark.parametrize("size", [5, 400_000])
async def test_a_fresh_copy_is_told_from_a_fetch(told, site, size):
    site.default = Reply(b"x" * size, headers={"Cache-Control": "max-age=600", "Vary": "Accept, Origin"})
    outcomes = [await told.fetch(prefetch(site.url("/a"))) for _ in range(3)]
    assert [outcome.result for outcome in outcomes] == [Result.FETCHED, *[Result.ALREADY_CACHED] * 2]
    for outcome in outcomes:
        assert size < outcome.size < size + 1000
        assert 570 < outcome.fresh_for <= 600
        assert outcome.vary == {"accept", "origin"}


async def test_a_revalidation_is_told_from_a_hit_and_from_one_that_fails(told, site):
    site.default = Reply(headers=BRIEF)
    site.pages["/always"] = Reply(headers=BRIEF | {"Cache-Control": "no-cache"})
    paths = "/same", "/changed", "/down", "/always"
    for path in paths:
        await told.fetch(prefetch(site.url(path)))
    while await told.probes.lasts(site.url("/down"), Variant(), 0):
        await asyncio.sleep(0.1)
    lasting = BRIEF | {"Cache-Control": "max-age=600"}
    site.pages = {
        "/same": Reply(list, 304, lasting),
        "/changed": Reply(headers=lasting | {"ETag": '"2"'}),
        "/down": Reply(status=503, headers={}),
        "/always": Reply(list, 304, BRIEF | {"Cache-Control": "no-cache"}),
    }
    results = [(await told.fetch(prefetch(site.url(path)))).result for path in paths]
    assert results == [Result.REVALIDATED, Result.FETCHED, Result.FAILED, Result.UNCACHEABLE]


async def test_joining_a_clients_download_is_no_fetch(told, squid, site):
    joined = threading.Event()

    def body():
        yield b"x" * 5000
        joined.wait(30)

    site.default = Reply(body)
    visitor = asyncio.create_task(asyncio.to_thread(visit, squid.port, url := site.url("/a")))
    while not await told.probes.lasts(url, Variant(), 0):
        await asyncio.sleep(0.01)
    assert (await told.fetch(prefetch(url), watched(joined.set))).result is Result.ALREADY_CACHED
    assert (await visitor).status == 200
    assert site.count("/a") == 1


async def test_a_cached_reply_to_a_head_is_no_copy(told, site):
    async with told.request("HEAD", site.url("/a"), Variant()):
        pass
    assert (await told.fetch(prefetch(site.url("/a")))).result is Result.FETCHED


async def test_when_our_lines_stop_coming_the_probe_is_back(client, site):
    await client.fetch(prefetch(url := site.url("/a")))
    site.default = Reply(headers=BRIEF)
    await client.fetch(prefetch(brief := site.url("/brief")))
    client.receipts.record_line(logged(0, url), 0)
    assert (await client.fetch(prefetch(url))).result is Result.ALREADY_CACHED
    while await client.probes.lasts(brief, Variant(), 0):
        await asyncio.sleep(0.1)
    site.default = Reply(list, 304, BRIEF | {"Cache-Control": "max-age=600"})
    assert (await client.fetch(prefetch(brief))).result is Result.REVALIDATED


async def test_spot_checks_spare_most_probes_and_still_find_what_squid_does_not_keep(site):
    site.pages["/large.bin"] = Reply(b"x" * 200_000)
    site.pages["/gone.bin"] = Reply(status=404)
    site.pages["/pragma.bin"] = Reply(headers={"Pragma": "no-cache", "Last-Modified": OLD})
    with Squid("acl no urlpath_regex denied\ncache deny no\nmaximum_object_size_in_memory 99 KB") as squid:
        async with ProxyClient(settings_for(squid), spot_checks=True) as client:

            async def results(names):
                return [(await client.fetch(prefetch(site.url(f"/{name}.bin")))).result for name in names]

            assert set(await results(range(10, 50))) == {Result.FETCHED}
            assert squid.access_log.read_text().count("HIT/200") < 20
            assert await results(["large", "gone", "pragma"]) == [
                Result.NOT_KEPT,
                Result.UNCACHEABLE,
                Result.UNCACHEABLE,
            ]
            denied = await results(f"denied{number}" for number in range(2 * SPOT_CHECK_EVERY))
            assert set(denied[SPOT_CHECK_EVERY - 1 :]) == {Result.UNCACHEABLE}


async def test_a_new_kind_takes_one_probe_only_while_squid_has_always_gone_by_the_headers(site):
    site.default = Reply(headers={"Cache-Control": "max-age=300"})
    with Squid("refresh_pattern \\.long 1440 20% 1440 override-expire") as squid:
        async with ProxyClient(settings_for(squid), spot_checks=True) as client:

            async def minutes_fresh(name):
                return round((await client.fetch(prefetch(site.url(f"/{name}")))).fresh_for / 60)

            def probes_of(name):
                lines = squid.access_log.read_text().splitlines()
                return sum(" HEAD " in line and f"/{name} " in line for line in lines)

            for number in range(SPOT_CHECK_EVERY + 2):
                assert await minutes_fresh(f"a.{number}") == 5
            # With no receipts, one more comes before each fetch.
            assert (probes_of("a.0"), probes_of(f"a.{SPOT_CHECK_EVERY}")) == (3, 2)
            alike = [await minutes_fresh(f"{number}.long") for number in range(SPOT_CHECK_EVERY + 1)]
            assert (alike[0], alike[-1]) == (5, pytest.approx(1440, rel=0.03))
            assert await minutes_fresh("a.longer") == pytest.approx(1440, rel=0.03)


async def test_a_fetch_can_be_cancelled_before_its_headers(client, site):
    site.pages["/slow"], heard = Reply(delay=600), []
    task = asyncio.create_task(
        client.fetch(prefetch(site.url("/slow")), watched(lambda: heard.append("slow")))
    )
    await until(lambda: site.seen)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert (
        await client.fetch(prefetch(site.url("/a")), watched(lambda: heard.append("a")))
    ).result is Result.FETCHED
    assert heard == ["a"]


async def test_squids_own_rules_decide_how_long_a_copy_is_fresh(site):
    rules = "refresh_pattern \\.long$ 1440 20% 1440 override-expire\nrefresh_pattern \\.short$ 0 20% 2"
    old = {"Last-Modified": OLD}
    cases = [
        ("long", {"Cache-Control": "max-age=30"}, 86400),
        ("long", {}, 86400),
        ("short", old, 120),
        ("plain", old, 3 * 86400),
    ]
    with Squid(rules) as squid:
        async with ProxyClient(settings_for(squid)) as client:
            for number, (extension, headers, seconds) in enumerate(cases * 2):
                site.default = Reply(headers=headers)
                outcome = await client.fetch(prefetch(site.url(f"/{number}.{extension}")))
                assert outcome.fresh_for == pytest.approx(seconds, rel=0.03, abs=15)
        # Once a kind is known, it takes one probe before the fetch and one after.
        probes = [line for line in squid.access_log.read_text().splitlines() if " HEAD " in line]
        assert [sum(f"/{number}." in line for line in probes) for number in (4, 5, 6)] == [2, 2, 2]


async def test_where_squid_ignores_the_question_the_headers_decide(site):
    with Squid(port_options="accel ignore-cc allow-direct") as squid:
        assert 570 < (await fetch_once(squid, site.url("/a"))).fresh_for <= 600


@pytest.mark.parametrize(
    "answer", ["http://origin.test/barred", "307:http://origin.test/", "404:ERR_DIR_LISTING"]
)
async def test_a_refusal_is_one_whatever_deny_info_makes_of_it(site, answer):
    with Squid(f"acl barred urlpath_regex a\ndeny_info {answer} barred\nhttp_access deny barred") as squid:
        assert (await fetch_once(squid, site.url("/a"))).result is Result.DENIED


async def test_a_hit_further_up_is_not_squids(site):
    upstream = {"Cache-Status": "cdn;hit", "X-Cache": "HIT from cdn"}
    site.default = Reply(headers={"Cache-Control": "max-age=600"} | upstream)
    with Squid("via off") as squid:
        results = [(await fetch_once(squid, site.url("/a"))).result for _ in range(2)]
    assert results == [Result.FETCHED, Result.ALREADY_CACHED]


async def test_a_body_with_no_length_is_given_up_past_the_limit(squid, site):
    site.default = Reply(lambda: [b"x" * 50_000] * 40)
    async with ProxyClient(settings_for(squid, prefetch={"max_size": "100KB"})) as client:
        assert (await client.fetch(prefetch(site.url("/a")))).result is Result.TOO_BIG


async def test_a_kept_connection_tells_whether_squid_may_have_restarted(client, squid, site):
    assert [client.may_have_restarted(silence) for silence in (0.5, 60)] == [False, True]
    await client.fetch(prefetch(site.url("/a")))
    assert not client.may_have_restarted(60)
    squid.stop()
    await asyncio.to_thread(squid.start)
    await client.fetch(prefetch(site.url("/b")))
    assert [client.may_have_restarted(0.5), client.may_have_restarted(60)] == [True, False]


async def test_a_reload_spares_transfers_and_keeps_no_old_session(client, squid, site):
    ever = set()  # held, so that the garbage collector closes none for us

    def sessions():
        ever.update(each for each in gc.get_objects() if type(each) is aiohttp.ClientSession)
        return sum(not each.closed for each in ever)

    others, reloaded = sessions(), threading.Event()
    site.pages["/slow"] = Reply(lambda: [b"x" * reloaded.wait(30)])
    slow = asyncio.create_task(client.fetch(prefetch(site.url("/slow"))))
    await until(lambda: site.seen)
    for number in range(3):
        sessions()
        await client.reconfigure(settings_for(squid, prefetch={"accept_encoding": "br"}))
        await client.fetch(prefetch(site.url(f"/{number}")))
    reloaded.set()
    assert (await slow).result is Result.FETCHED
    assert site.seen[-1].headers["Accept-Encoding"] == "br"
    assert sessions() == others + 1


async def test_an_object_over_squids_size_limit_is_known_by_its_headers_and_its_body_is_not_drawn(
    client, site
):
    finished = threading.Event()

    def body():
        yield bytes(10_000)
        finished.wait(30)

    site.default = Reply(body, headers={"Cache-Control": "max-age=600", "Content-Length": str(5 << 20)})
    await client.reconfigure(client._settings.changed(prefetch={"max_size": "64MB"}))
    outcome = await client.fetch(prefetch(site.url("/large")))
    finished.set()
    assert (outcome.result, outcome.length) == (Result.NOT_KEPT, 5 << 20)
    assert outcome.size < 20_000


async def test_an_object_that_squid_pushes_out_at_once_is_evicted_and_not_uncacheable(site):
    site.default = Reply(bytes(900_000))
    squid = Squid("maximum_object_size_in_memory 1 MB")
    squid.config.write_text(squid.config.read_text().replace("cache_mem 64 MB", "cache_mem 2 MB"))
    with squid:
        async with ProxyClient(settings_for(squid)) as client:
            assert (await client.fetch(prefetch(site.url("/first.bin")))).result is Result.FETCHED
            outcomes = await asyncio.gather(
                *(client.fetch(prefetch(site.url(f"/{n}.bin"))) for n in range(12))
            )
    assert {Result.EVICTED} <= {outcome.result for outcome in outcomes} <= {Result.EVICTED, Result.FETCHED}


async def test_a_reply_that_squids_death_breaks_off_is_no_fault_of_the_origin(client, site, squid):
    site.default = Reply(delay=600)
    fetching = asyncio.create_task(client.fetch(prefetch(site.url("/slow"))))
    await until(lambda: site.seen)
    squid.stop()
    assert (await fetching).result is Result.PROXY_DOWN


@pytest.mark.parametrize(("public", "result"), [(True, Result.FETCHED), (False, Result.SETS_COOKIE)])
async def test_a_cookie_ends_a_prefetch_unless_the_object_is_public(client, site, public, result):
    site.default = Reply(headers={"Cache-Control": "public, max-age=600", "Set-Cookie": "visitor=1"})
    for path in ("/first", "/second"):
        assert (await client.fetch(prefetch(site.url(path))._replace(public=public))).result is result
    assert not any("Cookie" in seen.headers for seen in site.seen)
