import tracemalloc

from prefetchd.config import Settings
from prefetchd.loading.proxy import LoadingClient
from prefetchd.model import Variant
from prefetchd.sandbox.site import Reply
from prefetchd.warm.fetcher import Fetcher, Order
from prefetchd.warm.report import Report

SIZE = 48 << 20


async def test_a_large_document_is_never_whole_in_memory(squid, site, tmp_path):
    site.default = Reply(bytes(SIZE))
    settings = Settings().changed(
        squid={"proxy": squid.url}, prefetch={"max_size": "1GB"}, node={"state_dir": tmp_path}
    )
    order = Order(site.url("/index"), Variant())
    async with LoadingClient(settings) as client:
        fetcher = Fetcher(settings, client, Report(dry_run=False), lambda *_: None)
        await fetcher.load("lock", [order])
        tracemalloc.start()
        try:
            assert await fetcher.read(order, lambda _, pieces: sum(map(len, pieces))) == SIZE
            assert tracemalloc.get_traced_memory()[1] < SIZE / 4
        finally:
            tracemalloc.stop()
