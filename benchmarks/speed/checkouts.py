"""This checkout against another, such as the last release: the same work, by turns, in one run.

Both are driven through the command line alone, and each makes its own database.
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed import latency, throughput
from benchmarks.speed.common import Bench, Row, timed
from benchmarks.speed.daemon import rule_url
from tests.support.logs import visits

_HERE = Path(__file__).parents[2]
_OFFICES = 10
_FED, _PACE = 48_000, 4_000  # lines, and lines a second: slow enough that neither sheds work
_LATENCY_LINES = 5_000


def _train(bench: Bench) -> Iterator[Row]:
    log = bench.offices(_OFFICES)

    def seconds(checkout: Path) -> float:
        cli = bench.fresh_cli(checkout)
        return timed(cli.command("train", log), cli.environ).seconds

    rounds = [(seconds(_HERE), seconds(bench.against)) for _ in range(3)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    yield "Whole `train`, 1M lines", f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}x its time"


def _daemon(bench: Bench) -> Iterator[Row]:
    past, unstamped = throughput.halves(bench.offices(_OFFICES))
    fed = list(throughput.repeats_as_hits(unstamped[:_FED]))

    def run(checkout: Path, strategy: str) -> throughput.Feeding:
        cli = bench.fresh_cli(checkout)
        with throughput.trained_daemon(cli, past, strategy) as pid:
            return throughput.measure(cli, pid, fed, _PACE)

    for strategy in ("top", "budget"):
        ours, theirs = run(_HERE, strategy), run(bench.against, strategy)
        ratio = theirs.objection or ours.ratio_to(theirs.rate)
        yield f"Daemon, `{strategy}`, fed {_PACE:,} lines a second", str(ours), str(theirs), ratio


def _latency(bench: Bench) -> Iterator[Row]:
    journeys = ([rule_url(side, n) for side in "ab"] for n in range(0, 2 * _LATENCY_LINES, latency.MATCHING))
    past = "".join(visits(urls, start=1_700_000_000 + 2000 * n) for n, urls in enumerate(journeys))

    def median_ms(checkout: Path) -> float:
        cli = bench.fresh_cli(checkout)
        with throughput.trained_daemon(cli, past, "top", one_core=False):
            rounds = (latency.measure(cli, first, _LATENCY_LINES) for first in (0, _LATENCY_LINES))
            return min(median for median, _ in rounds)

    ours, theirs = median_ms(_HERE), median_ms(bench.against)
    yield "Line to prefetch, median", f"{ours:.2f} ms", f"{theirs:.2f} ms", f"{ours - theirs:+.2f} ms"


PARTS = {"train": _train, "throughput": _daemon, "latency": _latency}
