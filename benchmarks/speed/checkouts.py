"""This checkout against another, such as the last release: the same work, by turns, in one run.

Both are driven through the command line alone, and each makes its own database.
"""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from benchmarks.package_log import write_package_log
from benchmarks.speed import latency, throughput
from benchmarks.speed.common import Bench, Row, Run, timed
from benchmarks.speed.daemon import rule_url
from tests.support.logs import visits

_HERE = Path(__file__).parents[2]
_OFFICES = 10
_FED, _PACE = 48_000, 4_000  # lines, and lines a second: slow enough that neither sheds work
_LATENCY_LINES = 5_000
_PACKAGES_LEARNED, _PACKAGES_FED, _PACKAGES_PACE = 150_000, 15_000, 500
_RUNNERS = 80  # at that pace, each asks as often as the log's misses allow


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


def _packages(bench: Bench) -> Iterator[Row]:
    bench.work.mkdir(exist_ok=True)
    log = write_package_log(bench.work / "packages.log")

    def simulated(checkout: Path) -> Run:
        cli = bench.fresh_cli(checkout)
        cli.run("init", "--force", cli.config)
        return timed(cli.command("simulate", log), cli.environ)

    ours, theirs = simulated(_HERE), simulated(bench.against)
    cells = [f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB" for run in (ours, theirs)]
    yield "`simulate`, 300,000 lines of packages", *cells, f"{theirs.seconds / ours.seconds:.2f}x its pace"

    lines = log.read_text().splitlines(keepends=True)
    past = "".join(lines[:_PACKAGES_LEARNED])
    fed = _side_by_side([text.split(" ", 1)[1] for text in lines[_PACKAGES_LEARNED:]])[:_PACKAGES_FED]

    def run(checkout: Path) -> throughput.Feeding:
        cli = bench.fresh_cli(checkout)
        with throughput.trained_daemon(cli, past, "budget") as pid:
            return throughput.measure(cli, pid, fed, _PACKAGES_PACE)

    fed_here, fed_there = run(_HERE), run(bench.against)
    ratio = fed_there.objection or fed_here.ratio_to(fed_there.rate)
    yield f"Daemon, fed {_PACKAGES_PACE:,} of them a second", str(fed_here), str(fed_there), ratio


def _side_by_side(unstamped: list[str]) -> list[str]:
    """A busy farm runs many jobs at once. One job played this fast would outrun any prefetch."""
    runners: list[list[str]] = [[] for _ in range(_RUNNERS)]
    for _, job in groupby(unstamped, key=lambda text: text.split(None, 2)[1]):
        min(runners, key=len).extend(job)
    return [text for turn in zip(*runners, strict=False) for text in turn]


PARTS = {"train": _train, "throughput": _daemon, "latency": _latency, "packages": _packages}
