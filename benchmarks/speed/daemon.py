"""A daemon to measure, and its memory. Its requests go to a stand-in proxy that forwards nothing."""

import os
import re
import subprocess
import time
import urllib.request
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import NamedTuple

from benchmarks.speed.common import Bench, Row, cpu_seconds, memory_mb, peer
from prefetchd.sandbox.squid import free_port
from prefetchd.store import rules
from prefetchd.store.database import Database
from tests.support.logs import line
from tests.support.processes import Cli

_CHUNK = 100_000  # lines; the tail would skip ahead if it fell much further behind
_RELOADS = 4


class Progress(NamedTuple):
    of_users: int
    stored: int
    stale: int
    dropped: int


@contextmanager
def running(command: list[str]) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            yield
        finally:
            process.kill()


@contextmanager
def cores_awake() -> Iterator[None]:
    """In a virtual machine, waking an idle core can take longer than the work, ours or the peer's."""
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            stack.enter_context(running(peer("keep_awake", core)))
        yield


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
    names = "lines_total", "stored_requests_total", 'outcomes_total{result="dropped"}'
    ignored = (f'ignored_lines_total{{reason="{reason}"}}' for reason in ("own", "stale"))
    lines, stored, dropped, own, stale = (int(float(metrics[name])) for name in (*names, *ignored))
    return Progress(lines - own, stored, stale, dropped)


def wait_until_done(cli: Cli, written: int) -> None:
    deadline = time.monotonic() + 120
    while min((now := progress(cli)).of_users, now.stored) < written:
        assert time.monotonic() < deadline, "the daemon fell behind for good"
        time.sleep(0.25)


def feed(cli: Cli, lines: Iterable[str]) -> Iterator[None]:
    """Writes a chunk of lines whenever the last is read and stored, and yields then."""
    written, lines = progress(cli).stored, iter(lines)
    while some := list(islice(lines, _CHUNK)):
        with cli.log.open("ab", buffering=0) as log:
            log.write("".join(some).encode())  # at one go, since the stand-in proxy writes here too
        wait_until_done(cli, written := written + len(some))
        yield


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
        for loads in range(2, 2 + _RELOADS):
            cli.sql("UPDATE store_state SET rules_version = rules_version + 1")
            daemon.wait_to_say("loaded 1,000,000 rules", loads, timeout=600)
        peak = f"at most {memory_mb(pid, 'VmHWM'):.0f} MB over {_RELOADS} reloads"
        figure = f"{held:.0f} MB, {peak}; ready in {loading:.0f} s"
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
