"""Whether the daemon, on one core, keeps up with a Squid that does nothing but serve hits."""

import os
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.common import Bench, Row, cpu_seconds
from benchmarks.speed.daemon import feed, progress, stand_in_proxy, wait_until_done
from prefetchd.sandbox.site import Reply, Site, visit
from prefetchd.sandbox.squid import Squid
from tests.support.processes import Cli

_TIMED_LINES = 400_000
_PACES = {"top": 1.0, "budget": 0.5}  # of Squid's
_SPACING = 600  # lines between two of one client
_LEAST_DONE = 0.9  # of its work, for a run to get a ratio


class Feeding(NamedTuple):
    """What the daemon made of some clients' lines. Its own lines cost it time, and do not count."""

    lines: int
    cpu_seconds: float
    stale: int  # lines that came too late to start a prefetch
    sent: int
    dropped: int

    @property
    def rate(self) -> float:
        return self.lines / self.cpu_seconds

    @property
    def objection(self) -> str:
        """Work that was shed is cheap, and would flatter a ratio."""
        done = (1 - self.stale / self.lines) * self.sent / max(1, self.sent + self.dropped)
        return "" if done >= _LEAST_DONE else f"none: it shed {1 - done:.0%} of its work"

    def ratio_to(self, rate: float) -> str:
        return self.objection or f"{self.rate / rate:.2f}x"

    def __str__(self) -> str:
        shed = f"{self.stale:,} lines stale, {self.dropped:,} prefetches dropped"
        return f"{self.rate:,.0f} lines a CPU second, {self.sent:,} prefetches; {shed}"


def throughput(bench: Bench) -> Iterator[Row]:
    """On the log's second half, with the first's rules."""
    past, unstamped = halves(bench.offices())
    with_hits = list(repeats_as_hits(unstamped[: 2 * _TIMED_LINES]))
    for strategy, pace in _PACES.items():
        squid, cli = _squid_hits_a_second(bench), bench.fresh_cli()
        with trained_daemon(cli, past, strategy) as pid:
            for work, part, rate in (
                (f"`{strategy}`, fed at {pace:g}x Squid's pace", with_hits[:_TIMED_LINES], pace * squid),
                (f"`{strategy}`, fed flat out", with_hits[_TIMED_LINES:], None),
                (f"`{strategy}`, at that pace, all misses", unstamped[-_TIMED_LINES:], pace * squid),
            ):
                ours = measure(cli, pid, part, rate)
                yield f"Daemon, {work}", str(ours), f"Squid: {squid:,.0f} hits a second", ours.ratio_to(squid)


def halves(path: Path) -> tuple[str, list[str]]:
    """The first half as a log, and the lines of the second without their times. No host is a real one."""
    with path.open() as log:
        lines = [re.sub(r"(://[^/: ]+)", r"\1.origin.test", text, count=1) for text in log]
    half = len(lines) // 2
    return "".join(lines[:half]), _spaced([text.split(" ", 1)[1] for text in lines[half:]])


def _spaced(unstamped: list[str]) -> list[str]:
    """Played this fast, a client would ask for its next URL at once, and the prefetch be withdrawn."""
    places, last = [], {}
    for place, text in enumerate(unstamped):
        client = text.split(None, 2)[1]
        last[client] = max(place, last.get(client, -_SPACING) + _SPACING)
        places.append(last[client])
    return [text for place, text in sorted(zip(places, unstamped, strict=True)) if place < len(unstamped)]


@contextmanager
def trained_daemon(cli: Cli, past: str, strategy: str, *, one_core: bool = True) -> Iterator[int]:
    """Gives its process id."""
    (log := cli.directory / "past.log").write_text(past)
    cli.configure(prefetch={"strategy": strategy}, mining={"history": "off"})
    cli.run("train", log, timeout=600)
    with stand_in_proxy(cli):
        prefix = ["taskset", "-c", str(max(os.sched_getaffinity(0)))] if one_core else []
        pid = cli.start(prefix=prefix, timeout=600).process.pid
        os.sync()
        yield pid


def measure(cli: Cli, pid: int, unstamped: list[str], rate: float | None) -> Feeding:
    """With no `rate`, flat out."""
    before, cpu, sent = progress(cli), cpu_seconds(pid), _prefetches(cli)
    if rate:
        _feed_steadily(cli, unstamped, rate)
    else:
        list(feed(cli, (f"{time.time():.3f} {text}" for text in unstamped)))
    after, cpu, sent = progress(cli), cpu_seconds(pid) - cpu, _prefetches(cli) - sent
    return Feeding(len(unstamped), cpu, after.stale - before.stale, sent, after.dropped - before.dropped)


def _squid_hits_a_second(bench: Bench) -> float:
    """Of its CPU time, as for the daemon."""
    rates = []
    with Squid() as squid, Site(Reply(b"x" * 1000)) as site:
        visit(squid.port, url := site.url("/object"))
        script = bench.fresh_cli().directory / "proxy.lua"
        script.write_text(f'wrk.path = "{url}"')
        for _ in range(3):
            before = cpu_seconds(squid.pid)
            said = subprocess.check_output(["wrk", "-t1", "-c32", "-d5s", "-s", script, squid.url], text=True)
            assert site.count("/object") == 1 and "Non-2xx" not in said
            rates.append(int(re.search(r"(\d+) requests in", said)[1]) / (cpu_seconds(squid.pid) - before))
    return max(rates)


def repeats_as_hits(lines: list[str]) -> Iterator[str]:
    """The trace calls every line a miss. Played within seconds, each URL would miss once at most."""
    seen = set()
    for text in lines:
        url = text.split()[5]
        yield (
            re.sub(r"TCP_MISS(.*)HIER_DIRECT/\S+", r"TCP_MEM_HIT\1HIER_NONE/-", text) if url in seen else text
        )
        seen.add(url)


def _feed_steadily(cli: Cli, unstamped: list[str], rate: float) -> None:
    stored, written, began = progress(cli).stored, 0, time.monotonic()
    with cli.log.open("ab", buffering=0) as log:
        while written < len(unstamped):
            time.sleep(0.001)
            due, stamp = int((time.monotonic() - began) * rate), f"{time.time():.3f} "
            log.write("".join([stamp + text for text in unstamped[written:due]]).encode())
            written = due
    wait_until_done(cli, stored + len(unstamped))


def _prefetches(cli: Cli) -> int:
    return (cli.directory / "arrivals").read_text().count("\n")
