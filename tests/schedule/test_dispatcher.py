import asyncio
import time
from contextlib import asynccontextmanager

import pytest

from prefetchd.model import Prefetch, Result
from prefetchd.sandbox.site import Reply
from prefetchd.schedule.dispatcher import Dispatcher
from prefetchd.squid.client import ProxyClient


@pytest.fixture
def outcomes():
    return []


@pytest.fixture
def dispatcher(cli, squid, outcomes):
    @asynccontextmanager
    async def build(**limits):
        cli.beside(squid)
        settings = cli.settings.changed(prefetch=limits)
        async with (
            ProxyClient(settings) as client,
            Dispatcher(settings.prefetch, client.fetch, outcomes.append) as built,
        ):
            yield built

    return build


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


def prefetch(url, age=0.0, delay=0.0):
    return Prefetch(url, "trigger", time.time() - age, 1.0, delay)


async def test_a_slow_host_takes_only_its_share_of_the_connections(dispatcher, site, outcomes):
    site.default = Reply(delay=600)
    async with dispatcher(concurrency=3, per_host=2) as sender:
        for host in ("www", "cdn"):
            for number in range(3):
                sender.submit(prefetch(site.url(f"/{host}{number}", f"{host}.origin.test")))
        await until(lambda: len(site.seen) == 3)
        assert sorted(seen.path for seen in site.seen) == ["/cdn0", "/www0", "/www1"]
        assert (sender.in_flight, sender.queued) == (3, 3)
    assert sorted(outcome.result for outcome in outcomes) == [Result.DROPPED] * 3 + [Result.FAILED] * 3


async def test_a_full_queue_drops_the_oldest_and_stale_work_is_never_sent(dispatcher, site, outcomes):
    async with dispatcher(concurrency=1, queue_size=2, stale_after=60) as sender:
        for path, age in (("/running", 0), ("/oldest", 0), ("/stale", 61), ("/newest", 0)):
            sender.submit(prefetch(site.url(path), age))
        await until(lambda: len(outcomes) == 4)
    assert [seen.path for seen in site.seen] == ["/running", "/newest"]


async def test_a_delayed_prefetch_waits_its_turn(dispatcher, site, outcomes):
    async with dispatcher() as sender:
        sender.submit(later := prefetch(site.url("/later"), delay=0.3))
        await until(lambda: outcomes)
    assert outcomes[0].sent >= later.time + 0.29
