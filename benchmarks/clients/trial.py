"""One scene played once, on a new origin and a new Squid, with whatever prefetches beside it."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from benchmarks.clients.history import recorded_visit
from benchmarks.clients.lines import text_of
from benchmarks.clients.oracle import fetch_all
from benchmarks.clients.origin import INSTANT, LAST_NIGHT, Origin
from benchmarks.clients.proxy import CLIENT_NETWORK, Proxy
from benchmarks.clients.scene import Cache
from benchmarks.clients.visit import visit
from tests.support.processes import in_background

CLIENTS_LOG = "clients.log"


class Trial(NamedTuple):
    seconds: float
    requests: int
    hits: int
    joined: int
    origin_requests: int
    origin_bytes: int
    origin_not_found: int
    received: list[str | None]
    figures: dict  # what the companion and the last errand's program measured


@contextmanager
def staged(scene, folder, checkout=None, native=False):
    """An origin, and a Squid that holds what the scene says. Its logs start empty, and end up in `folder`."""
    folder.mkdir(parents=True)
    cached = [] if scene.cache is Cache.EMPTY else scene.errands
    past = [recorded_visit(scene.taught_by or errand.program, errand.job) for errand in cached]
    with Origin() as origin, Proxy(origin, scene.squid, checkout, native) as proxy:
        origin.publish(scene.catalog())
        origin.set_link(INSTANT._replace(backdate=LAST_NIGHT if scene.cache is Cache.YESTERDAY else 0))
        for lines in past:
            fetch_all(proxy, lines)
        origin.publish(scene.catalog(released=scene.cache is Cache.YESTERDAY))
        origin.set_link(scene.link)
        origin.counts_at_rest(0.1)
        proxy.clear_logs()
        try:
            yield origin, proxy
        finally:
            for path in (proxy.access_log, proxy.bench_log, proxy.config, proxy.directory / "cache.log"):
                shutil.copy(path, folder)


def play(scene, origin, proxy, folder, beforehand=None):
    """What `beforehand` fetches counts as traffic, but its time is nobody's wait."""
    before, earlier, figures = origin.counts(), len(proxy.lines()), {}
    if beforehand:
        beforehand()

    def accompany(over):
        figures.update(scene.companion(scene, origin, proxy, over) if scene.companion else {})

    def run(errand, number):
        address = f"{CLIENT_NETWORK}{1 if scene.at_once else number}"
        time.sleep(errand.pause)
        with errand.program.on_air(origin):
            return visit(errand.program, errand.job, proxy, address, folder, errand.most_requests)

    with in_background(accompany), ThreadPoolExecutor(len(scene.errands)) as pool:
        visits = list((pool.map if scene.at_once else map)(run, scene.errands, count(1)))
    # What is fetched after the clients have gone counts too.
    after, lines = origin.counts_at_rest(1.0), proxy.lines()[earlier:]
    (folder / CLIENTS_LOG).write_text(text_of(lines))
    return Trial(
        seconds=round(sum(each.seconds for each in visits), 2),
        requests=len(lines),
        hits=sum(line.hit for line in lines),
        joined=sum(line.joined for line in lines),
        origin_requests=after["requests"] - before["requests"],
        origin_bytes=after["bytes"] - before["bytes"],
        origin_not_found=after["not_found"] - before["not_found"],
        received=[each.received for each in visits],
        figures=figures | visits[-1].figures,
    )
