"""The daemon's throughput and memory. Its requests go to a stand-in proxy that forwards nothing."""

import os
import re
import subprocess
import time
import urllib.request
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from benchmarks.speed.common import Bench, Row, cpu_seconds, memory_mb, peer
from prefetchd.sandbox.site import Reply, Site, visit
from prefetchd.sandbox.squid import Squid, free_port
from prefetchd.store import rules
from prefetchd.store.database import Database
from tests.support.logs import line
from tests.support.processes import Cli, Daemon, wait_for

_CHUNK = 100_000  # lines; the tail would skip ahead if it fell much further behind
_TIMED_LINES = 4 * _CHUNK


class Progress(NamedTuple):
    lines: int
    of_users: int
    stored: int


@contextmanager
def running(command: list[str]) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            yield
        finally:
            process.kill()


@contextmanager
def stand_in_proxy(cli: Cli) -> Iterator[int]:
    port = free_port()
    cli.configure(squid={"proxy": f"http://127.0.0.1:{port}"})
    cli.log.touch()
    try:
        with running(peer("stand_in_proxy", port, cli.directory / "arrivals", cli.log)):
            yield port
    finally:
        for daemon in cli.daemons:
            daemon.kill()


def publish_rules(cli: Cli, count: int) -> None:
    """/a/N leads to /b/N, so that no two rules share a URL: the most memory that rules can take."""

    def pieces() -> Iterator:
        for first in range(0, count, 50_000):
            numbers = range(first, min(count, first + 50_000))
            sides = [[rule_url(side, n) for n in numbers] for side in "ab"]
            fives = [5] * len(numbers)
            for urls in sides:
                yield (
                    "first_frequency",
                    {"request_url": urls, "frequency": fives, "clients": fives, "from_cache": fives},
                )
            best = {
                "antecedent": sides[0],
                "descendant": sides[1],
                "frequency": fives,
                "confidence": [1.0] * len(fives),
            }
            yield "ass_rule", best | {"place": [1] * len(fives)}

    with Database(cli.settings) as database:
        rules.publish(database, pieces())


def rule_url(side: str, number: int) -> str:
    return f"http://site{number % 1000}.origin.test/{side}/{number}/some/typical/path.html"


def progress(cli: Cli) -> Progress:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{cli.sections['status']['listen']}/metrics") as reply:
        metrics = dict(re.findall(r"(?m)^prefetchd_(\S+) (\S+)", reply.read().decode()))
    names = "lines_total", 'ignored_lines_total{reason="own"}', "stored_requests_total"
    lines, own, stored = (int(float(metrics[name])) for name in names)
    return Progress(lines, lines - own, stored)


def feed(cli: Cli, lines: Iterable[str], burst: int = _CHUNK) -> Iterator[int]:
    """Writes `burst` lines whenever the last are read. Yields the count each time a chunk is stored."""
    first = written = progress(cli).of_users
    lines = iter(lines)

    def wait_until_done(name: str) -> None:
        deadline = time.monotonic() + 120
        while getattr(progress(cli), name) < written:
            assert time.monotonic() < deadline, "the daemon fell behind for good"
            time.sleep(0.25)

    while some := list(islice(lines, burst)):
        with cli.log.open("ab", buffering=0) as log:
            log.write("".join(some).encode())  # at one go, since the stand-in proxy writes here too
        written += len(some)
        wait_until_done("of_users")
        if not (written - first) % _CHUNK:
            wait_until_done("stored")
            yield written - first


def _start_on_one_core(cli: Cli) -> Daemon:
    return cli.start(prefix=["taskset", "-c", str(max(os.sched_getaffinity(0)))], timeout=600)


def squid_hits_a_second(bench: Bench) -> float:
    with Squid() as squid, Site(Reply(b"x" * 1000)) as site:
        visit(squid.port, url := site.url("/object"))
        script = bench.fresh_cli().directory / "proxy.lua"
        script.write_text(f'wrk.path = "{url}"')
        said = subprocess.check_output(["wrk", "-t1", "-c32", "-d5s", "-s", script, squid.url], text=True)
        assert site.count("/object") == 1 and "Non-2xx" not in said
    return float(re.search(r"Requests/sec:\s+(\S+)", said)[1])


def throughput(bench: Bench) -> Iterator[Row]:
    """Lines for each second of the daemon's CPU time, on the log's second half with the first's rules."""
    squid = squid_hits_a_second(bench)
    with bench.offices().open() as log:
        lines = [re.sub(r"(://[^/: ]+)", r"\1.origin.test", text, count=1) for text in log]
    half = len(lines) // 2
    for strategy in ("top", "budget"):
        cli = bench.fresh_cli()
        (past := cli.directory / "past.log").write_text("".join(lines[:half]))
        cli.run("train", past)
        cli.configure(prefetch={"strategy": strategy}, mining={"history": "off"})
        with stand_in_proxy(cli):
            pid, first, sent = _start_on_one_core(cli).process.pid, half, 0
            for pace, burst in (("never behind", 10_000), ("flat out", _CHUNK)):
                part, first = lines[first : first + _TIMED_LINES], first + _TIMED_LINES
                read, before = progress(cli).lines, cpu_seconds(pid)
                list(feed(cli, (f"{time.time():.3f} {text.split(' ', 1)[1]}" for text in part), burst))
                rate = (progress(cli).lines - read) / (cpu_seconds(pid) - before)
                earlier, sent = sent, len((cli.directory / "arrivals").read_text().splitlines())
                figure = f"{rate:,.0f} lines a second, {sent - earlier:,} prefetches"
                against = f"Squid: {squid:,.0f} hits a second"
                yield f"Daemon on one core, `{strategy}`, {pace}", figure, against, f"{rate / squid:.2f}x"


def million_rules(bench: Bench) -> Iterator[Row]:
    cli = bench.fresh_cli()
    publish_rules(cli, 1_000_000)
    with stand_in_proxy(cli):
        began = time.monotonic()
        pid = (daemon := cli.start(timeout=600)).process.pid
        loading, held = time.monotonic() - began, memory_mb(pid)
        time.sleep(2)
        before = cpu_seconds(pid)
        time.sleep(30)
        idle = (cpu_seconds(pid) - before) / 30
        cli.sql("UPDATE store_state SET rules_version = rules_version + 1")
        wait_for(lambda: daemon.output.count("loaded 1000000 rules") == 2, timeout=600)
        figure = f"{held:.0f} MB, {memory_mb(pid, 'VmHWM'):.0f} MB during a reload; ready in {loading:.0f} s"
    yield "Daemon with 1M rules over 2M URLs", figure, "", ""
    yield "Idle", f"{idle:.2%} of a core", "", ""


def flat_memory(bench: Bench) -> Iterator[Row]:
    def ever_new() -> Iterator[str]:
        for n in range(10_000_000):
            client = f"10.{n >> 18}.{n >> 10 & 255}.{n >> 2 & 255}"
            yield line(time.time(), f"http://site{n >> 4}.origin.test/{n}", client)

    for strategy in ("top", "budget"):
        cli = bench.fresh_cli()
        cli.configure(prefetch={"strategy": strategy})
        with stand_in_proxy(cli):
            pid = cli.start().process.pid
            sizes = [memory_mb(pid) for _ in feed(cli, ever_new())]
        figure = ", ".join(f"{max(sizes[n - 20 : n]):.0f}" for n in range(20, 101, 20))
        yield f"Daemon, `{strategy}`, 10M ever-new lines", f"{figure} MB, by fifths", "", ""
