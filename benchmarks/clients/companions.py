"""Other clients of the same Squid, who are busy while the errands are run.

Each is called on a thread, with an event that is set when the errands are done, and returns its figures.
"""

import http.client
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import count

from benchmarks.clients.catalog import Catalog
from benchmarks.clients.origin_server import made_up
from benchmarks.clients.proxy import DAEMON_ADDRESS

_ADDRESS = "127.0.2.1"  # outside the network whose lines a trial counts


def _get(proxy, url, headers):
    connection = http.client.HTTPConnection("127.0.0.1", proxy.client_port, 120, (_ADDRESS, 0))
    with closing(connection):
        connection.request("GET", url, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read()


@dataclass(frozen=True)
class Bystander:
    """Asks for one new object after another, with a pause after each."""

    size: int
    pause: float

    def __call__(self, scene, origin, proxy, over):
        waits = []
        for number in count():
            if over.wait(self.pause) and waits:
                break
            catalog, url = Catalog(), f"http://www.origin.test/photos/{hash((number, 7)):x}.jpg"
            catalog.add(url, self.size, "image/jpeg")
            origin.publish(catalog.resources, replace=False)
            began = time.monotonic()
            assert _get(proxy, url, {}) == (200, made_up(url, self.size))
            waits.append(time.monotonic() - began)
        return {"bystander_seconds": round(statistics.mean(waits), 3)}


@dataclass(frozen=True)
class Crowd:
    """Several clients, who each download one new object after another."""

    clients: int
    size: int

    def __call__(self, scene, origin, proxy, over):
        catalog, urls = Catalog(), [f"http://www.origin.test/films/{hash((n, 7)):x}.bin" for n in range(2000)]
        for url in urls:
            catalog.add(url, self.size)
        origin.publish(catalog.resources, replace=False)
        with ThreadPoolExecutor(self.clients) as pool:
            list(pool.map(lambda url: over.is_set() or _get(proxy, url, {})[0], urls))
        return {}


@dataclass(frozen=True)
class RangeReader:
    """Asks for 100 bytes of each file that the origin is sending to the daemon."""

    offset: int

    def __call__(self, scene, origin, proxy, over):
        catalog, wrong = scene.catalog(), {}
        while not over.wait(0.1):
            for url in set(origin.sending_to(DAEMON_ADDRESS)[:1]) - set(wrong):
                (length,) = catalog[url]["bodies"].values()
                reply = _get(proxy, url, {"Range": f"bytes={self.offset}-{self.offset + 99}"})
                wrong[url] = reply != (206, made_up(url, length)[self.offset : self.offset + 100])
        return {"races": len(wrong), "wrong_ranges": sum(wrong.values())}
