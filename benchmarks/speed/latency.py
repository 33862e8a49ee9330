"""From a line being written to its prefetch reaching the proxy, at 1,000 lines a second."""

import math
import statistics
import time
from collections.abc import Iterator

from benchmarks.speed.common import Bench, Row, peer
from benchmarks.speed.daemon import publish_rules, rule_url, running, stand_in_proxy
from prefetchd.store.database import Database
from tests.support.logs import line
from tests.support.processes import Cli

_LINES, _RULES = 15_000, 200_000
MATCHING = 10  # one line in so many has a rule


def latency(bench: Bench) -> Iterator[Row]:
    cli = bench.fresh_cli()
    publish_rules(cli, _RULES)
    with stand_in_proxy(cli) as port:
        with running(peer("bare_prefetcher", cli.log, port)):
            bare = measure(cli, 0, _LINES)
        daemon = cli.start()
        steady = measure(cli, _LINES, _LINES)
        reloading = measure(cli, 2 * _LINES, _LINES, reload=True)
        daemon.wait_to_say("loaded", 2, timeout=120)
    for work, ours in (
        ("Line to prefetch, median / p99", steady),
        ("While 200,000 rules reload", reloading),
    ):
        yield (
            work,
            "{:.2f} / {:.2f} ms".format(*ours),
            "bare inotify loop: {:.2f} / {:.2f} ms".format(*bare),
            f"+{ours[0] - bare[0]:.2f} / +{ours[1] - bare[1]:.2f} ms",
        )


def measure(cli: Cli, first: int, lines: int, *, reload: bool = False) -> tuple[float, float]:
    """The median and the 99th percentile, in ms. A prefetch that never came waited for ever."""
    written = {}
    with cli.log.open("ab", buffering=0) as log, Database(cli.settings) as database:
        began = time.monotonic()
        for step in range(lines):
            if reload and step % 1000 == 1:
                with database.writing() as connection:
                    connection.exec_driver_sql("UPDATE store_state SET rules_version = rules_version + 1")
            time.sleep(max(0.0, began + step / 1000 - time.monotonic()))
            number = first + step
            text = line(
                time.time(), rule_url("c" if step % MATCHING else "a", number), f"10.0.0.{step % 250}"
            )
            if not step % MATCHING:
                written[rule_url("b", number)] = time.monotonic()
            log.write(text.encode())
    time.sleep(1)
    arrived = {
        url: float(at) for at, url in map(str.split, (cli.directory / "arrivals").read_text().splitlines())
    }
    waits = [1000 * (arrived.get(url, math.inf) - at) for url, at in written.items()]
    return statistics.median(waits), sorted(waits)[len(waits) * 99 // 100]
