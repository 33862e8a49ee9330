"""Starts and steers the origin's process."""

import http.client
import json
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.clients.certificates import certificates
from benchmarks.clients.shelf import BenchmarkError

SERVER = Path(__file__).with_name("origin_server.py")


class Link(NamedTuple):
    delay: float = 0.15
    rate: float | None = 4e6  # bytes a second on each connection
    total_rate: float | None = None  # on all of them together
    most_requests: int | None = None  # in any second; beyond it the answer is 429
    backdate: float = 0  # replies are so many seconds old when they leave

    def __str__(self):
        rate = (
            f"{self.total_rate / 1e6:g} MB/s in all" if self.total_rate else f"{self.rate / 1e6:g} MB/s each"
        )
        limit = f", {self.most_requests} requests/s" if self.most_requests else ""
        return f"{self.delay * 1000:.0f} ms, {rate}{limit}"


INSTANT = Link(delay=0, rate=None)
# Older than any index keeps, and younger than the day beyond which Squid distrusts a Date.
LAST_NIGHT = 12 * 3600


class Origin:
    """On a loopback address of its own, so that several can have the usual ports at once."""

    def __init__(self, ports=(80, 443)):
        self._ports = ports

    def __enter__(self):
        command = [sys.executable, "-P", SERVER, certificates(), *map(str, self._ports)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        if not (said := self._process.stdout.readline()):
            raise BenchmarkError(
                "The origin did not start. It must be allowed to listen on ports 80 and 443."
            )
        self.address, self.port, self.tls_port = json.loads(said)
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def publish(self, resources, replace=True):
        self._order(publish=resources, replace=replace)

    def set_link(self, link):
        self._order(link=link._asdict())

    def counts(self):
        """Requests, bytes of bodies really sent, 404s, 429s, and replies still open."""
        return self._order()["counts"]

    def sending_to(self, address):
        """The URLs whose bodies are on their way to this client of Squid."""
        return [url for url, client in self._order()["sending"] if client.endswith(address)]

    def counts_at_rest(self, quiet):
        """The counts once nothing has happened for `quiet` seconds."""
        before, now = None, self.counts()
        while now != before or now["open"]:
            time.sleep(quiet)
            before, now = now, self.counts()
        return now

    def _order(self, **order):
        with closing(http.client.HTTPConnection(self.address, self.port, timeout=60)) as connection:
            connection.request("POST", "/control", json.dumps(order))
            return json.load(connection.getresponse())
