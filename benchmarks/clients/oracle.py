"""Fetching with perfect knowledge: the best that a reader of the log could do."""

import http.client
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.support.processes import in_background

AT_ONCE = 8


def fetch_all(proxy, lines):
    """Bring each object into Squid, whole, in the client's order and with its headers."""
    in_order = sorted(lines, key=lambda line: line.start)
    objects = dict.fromkeys(
        (line.url, line.accept, line.accept_encoding) for line in in_order if line.method == "GET"
    )
    with ThreadPoolExecutor(AT_ONCE) as pool:
        list(pool.map(lambda each: _fetch(proxy.port, *each), objects))


def _fetch(port, url, accept, accept_encoding):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.putrequest("GET", url, skip_accept_encoding=True)
        for name, value in (("Accept", accept), ("Accept-Encoding", accept_encoding)):
            if value != "-":
                connection.putheader(name, value)
        connection.endheaders()
        connection.getresponse().read()


def oracle(proxy, future):
    """From the client's first line on, fetch all the rest of its `future`."""

    def follow(over):
        while not over.is_set():
            if seen := {line.url for line in proxy.lines()}:
                fetch_all(proxy, [line for line in future if line.url not in seen])
                return
            time.sleep(0.005)

    return in_background(follow)
