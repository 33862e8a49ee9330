"""Whether the daemon, on one core, keeps up with a Squid that does nothing but serve hits."""

import os
import re
import subprocess
import time
from collections.abc import Iterator

from benchmarks.speed.common import Bench, Row, cpu_seconds
from benchmarks.speed.daemon import feed, progress, stand_in_proxy, wait_until_done
from prefetchd.sandbox.site import Reply, Site, visit
from prefetchd.sandbox.squid import Squid
from tests.support.processes import Cli

_TIMED_LINES = 400_000
_PACES = {"top": 1.0, "budget": 0.5}  # of Squid's


def throughput(bench: Bench) -> Iterator[Row]:
    """Lines for each second of the daemon's CPU time, on the log's second half with the first's rules."""
    with bench.offices().open() as log:
        lines = [re.sub(r"(://[^/: ]+)", r"\1.origin.test", text, count=1) for text in log]
    half = len(lines) // 2
    unstamped = [text.split(" ", 1)[1] for text in lines[half:]]
    with_hits = list(_repeats_as_hits(unstamped[: 2 * _TIMED_LINES]))
    for strategy, pace in _PACES.items():
        squid, cli = _squid_hits_a_second(bench), bench.fresh_cli()
        (past := cli.directory / "past.log").write_text("".join(lines[:half]))
        cli.run("train", past)
        cli.configure(prefetch={"strategy": strategy}, mining={"history": "off"})
        with stand_in_proxy(cli):
            core = str(max(os.sched_getaffinity(0)))
            pid = cli.start(prefix=["taskset", "-c", core], timeout=600).process.pid
            os.sync()
            for work, part, rate in (
                (f"`{strategy}`, fed at {pace:g}x Squid's pace", with_hits[:_TIMED_LINES], pace * squid),
                (f"`{strategy}`, fed flat out", with_hits[_TIMED_LINES:], None),
                (f"`{strategy}`, at that pace, all misses", unstamped[-_TIMED_LINES:], pace * squid),
            ):
                before, cpu, sent = progress(cli), cpu_seconds(pid), _prefetches(cli)
                if rate:
                    _feed_steadily(cli, part, rate)
                else:
                    list(feed(cli, (f"{time.time():.3f} {text}" for text in part)))
                after = progress(cli)
                ours = (after.lines - before.lines) / (cpu_seconds(pid) - cpu)
                done = f"{_prefetches(cli) - sent:,} prefetches, {after.shed - before.shed:,} shed"
                against = f"Squid: {squid:,.0f} hits a second"
                yield (
                    f"Daemon, {work}",
                    f"{ours:,.0f} lines a second, {done}",
                    against,
                    f"{ours / squid:.2f}x",
                )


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


def _repeats_as_hits(lines: list[str]) -> Iterator[str]:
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
