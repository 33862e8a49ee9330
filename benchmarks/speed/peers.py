"""The programs that prefetchd is timed against. Each runs as a process of its own."""

import os
import re
import select
import socket
import sqlite3
import sys
import time
from email.utils import formatdate

GAP, SUPPORT, LEAD_MS, AHEAD = 1800, 5, 60_000, 32
LIFETIME = 300


def read_transactions(log: str) -> list[list[str]]:
    transactions, running = [], {}
    with open(log) as lines:  # noqa: PTH123
        for line in lines:
            end, elapsed, client, result, _, method, url, _ = line.split(None, 7)
            if method == "GET" and result[-3:] in ("200", "304"):
                start = float(end) - int(elapsed) / 1000
                last = running.get(client)
                if last is None or start - last[0] > GAP:
                    last = running[client] = [start, []]
                    transactions.append(last[1])
                last[0] = start
                last[1].append(url)
    return transactions


def read_requests(log: str) -> dict:
    """Arrays of transactions, URLs' numbers and starts, sorted by transaction and start."""
    import numpy as np

    clients, urls, rows = {}, {}, []
    with open(log) as lines:  # noqa: PTH123
        for line in lines:
            end, elapsed, client, result, _, method, url, _ = line.split(None, 7)
            if method == "GET" and result[-3:] in ("200", "304"):
                start = round(float(end) * 1000) - int(elapsed)
                rows += clients.setdefault(client, len(clients)), urls.setdefault(url, len(urls)), start
    table = np.array(rows).reshape(-1, 3)
    client, item, start = table[np.lexsort((table[:, 2], table[:, 0]))].T.copy()
    opens = (np.diff(client, prepend=-1) != 0) | (np.diff(start, prepend=0) > GAP * 1000)
    return {"txn": opens.cumsum() - 1, "item": item, "start": start, "place": np.arange(len(item))}


def ordered_in_duckdb(requests: dict) -> dict:
    """The frequent pairs by prefetchd's default definition, each with its count and typical lead."""
    import duckdb

    connection = duckdb.connect()
    connection.register("log", requests)
    return connection.sql(f"""
        WITH spans AS (
            SELECT *, max(place) OVER (w RANGE UNBOUNDED PRECEDING) + 1 AS low,
                max(place) OVER (w RANGE BETWEEN CURRENT ROW AND {LEAD_MS} FOLLOWING) + 1 AS high
            FROM log WINDOW w AS (PARTITION BY txn ORDER BY start)),
        f AS MATERIALIZED (
            FROM spans
            WHERE item IN (SELECT item FROM log GROUP BY 1 HAVING count(DISTINCT txn) >= {SUPPORT})),
        a AS (SELECT *, unnest(range(low, least(high, low + {AHEAD}))) AS partner FROM f),
        seen AS (
            SELECT a.item AS first, b.item AS second,
                arg_min(b.start - a.start, (a.place << 32) + b.place) AS lead
            FROM a JOIN f b ON b.place = a.partner AND a.item <> b.item GROUP BY a.txn, a.item, b.item)
        SELECT first, second, count(*) AS n, geomean(lead) / 1000 AS lead FROM seen
        GROUP BY ALL HAVING n >= {SUPPORT} ORDER BY first, second""").fetchnumpy()


def split_and_duckdb(log: str) -> None:
    print(len(ordered_in_duckdb(read_requests(log))["n"]))


def split_and_fim(log: str) -> None:
    import fim

    print(len(fim.fpgrowth(read_transactions(log), target="s", supp=-SUPPORT, zmax=2)))


def self_join(log: str, database: str) -> None:
    """The paper's way: load the requests, then count with SQL."""
    connection = sqlite3.connect(database)
    connection.execute("PRAGMA cache_size = -500000")
    connection.execute("CREATE TABLE log (txn, url)")
    rows = ((number, url) for number, urls in enumerate(read_transactions(log)) for url in urls)
    connection.executemany("INSERT INTO log VALUES (?, ?)", rows)
    connection.executescript(f"""
        CREATE TABLE frequent AS
            SELECT url, count(DISTINCT txn) AS n FROM log GROUP BY url HAVING n >= {SUPPORT};
        CREATE TABLE items AS SELECT DISTINCT txn, url FROM log JOIN frequent USING (url);
        CREATE INDEX by_txn ON items (txn, url);
        CREATE TABLE pairs AS
            SELECT a.url, b.url, count(*) AS n FROM items a JOIN items b ON a.txn = b.txn AND a.url < b.url
            GROUP BY 1, 2 HAVING n >= {SUPPORT};
    """)


def bare_prefetcher(log: str, port: str) -> None:
    """Waits on inotify, reads, and sends /b/N for each line that holds /a/N."""
    from asyncinotify import Inotify, Mask

    inotify = Inotify()
    inotify.add_watch(log, Mask.MODIFY)
    proxy = socket.create_connection(("127.0.0.1", int(port)))
    proxy.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    descriptor = os.open(log, os.O_RDONLY)
    os.lseek(descriptor, 0, os.SEEK_END)
    print("ready", flush=True)
    rest = b""
    while select.select([inotify.fd], [], []):
        os.read(inotify.fd, 65536)
        *lines, rest = (rest + os.read(descriptor, 1 << 20)).split(b"\n")
        for line in lines:
            if b"/a/" in (url := line.split()[6]):
                proxy.sendall(b"GET %s HTTP/1.1\r\n\r\n" % url.replace(b"/a/", b"/b/"))
                proxy.recv(4096)


def stand_in_proxy(port: str, arrivals: str, log: str) -> None:
    """Answers and logs everything at once, as Squid would, but forwards nothing. Notes when each GET came."""
    date = formatdate(usegmt=True)
    ending = "Via: 1.1 stand-in (squid/5.7)\r\nConnection: keep-alive\r\n\r\n"
    head = (
        f"HTTP/1.1 200 OK\r\nServer: origin\r\nDate: {date}\r\nLast-Modified: {date}\r\n"
        f"Cache-Control: max-age={LIFETIME}\r\nContent-Type: image/gif\r\nContent-Length: 1000\r\n"
        f"X-Cache: MISS from stand-in\r\nX-Cache-Lookup: MISS from stand-in:3128\r\n{ending}"
    ).encode()
    not_held = f"HTTP/1.1 504 Gateway Timeout\r\nContent-Length: 0\r\n{ending}".encode()
    fetched: dict[str, float] = {}

    def reply_to(method: str, url: str, headers: str, now: float) -> tuple[str, bytes]:
        if method == "GET":
            fetched[url] = now
            return "TCP_MISS/200", head + bytes(1000)
        asked = re.search(r"min-fresh=(\d+)", headers)  # a HEAD asks what is cached, and for how long
        if url in fetched and fetched[url] + LIFETIME > now + (int(asked[1]) if asked else 0):
            return "TCP_MEM_HIT/200", head.replace(b"MISS", b"HIT")
        return "TCP_MISS/504", not_held

    server = socket.create_server(("127.0.0.1", int(port)))
    sockets = [server]
    print("ready", flush=True)
    with open(arrivals, "w", buffering=1) as notes, open(log, "a", buffering=1) as lines:  # noqa: PTH123
        while True:
            for ready in select.select(sockets, [], [])[0]:
                if ready is server:
                    sockets.append(server.accept()[0])
                    continue
                try:
                    request, now = ready.recv(65536), time.monotonic()
                    method, url, headers = request.decode().split(" ", 2)
                    result, reply = reply_to(method, url, headers, now)
                    ready.sendall(reply)
                except (OSError, ValueError):
                    sockets.remove(ready)
                    continue
                lines.write(
                    f"{time.time():.3f}      0 127.0.0.1 {result} {len(reply)} {method} {url}"
                    " - HIER_DIRECT/192.0.2.1 image/gif\n"
                )
                if method == "GET":
                    notes.write(f"{now} {url}\n")


def keep_awake(core: str) -> None:
    """Spins on a core whenever nothing else wants it."""
    os.sched_setaffinity(0, {int(core)})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    print("ready", flush=True)
    while True:
        pass


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
