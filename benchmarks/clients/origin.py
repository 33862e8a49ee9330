"""Starts and steers the origin's process."""

import http.client
import json
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

SERVER = Path(__file__).with_name("origin_server.py")


class Link(NamedTuple):
    delay: float = 0.15
    rate: float | None = 4e6  # bytes a second on each connection
    total_rate: float | None = None
    backdate: float = 0  # replies are so many seconds old when they leave


INSTANT = Link(delay=0, rate=None)
# Older than any index keeps, and younger than the day beyond which Squid distrusts a Date.
LAST_NIGHT = 12 * 3600


class Origin:
    def __enter__(self):
        command = [sys.executable, "-P", SERVER]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.port = int(self._process.stdout.readline())
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def publish(self, resources, replace=True):
        self._order(publish=resources, replace=replace)

    def set_link(self, link):
        self._order(link=link._asdict())

    def counts(self):
        """Requests, bytes of bodies really sent, 404s, and replies still open."""
        return self._order()

    def counts_at_rest(self, quiet):
        """The counts once nothing has happened for `quiet` seconds."""
        before, now = None, self.counts()
        while now != before or now["open"]:
            time.sleep(quiet)
            before, now = now, self.counts()
        return now

    def _order(self, **order):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request("POST", "/control", json.dumps(order))
            return json.load(connection.getresponse())
