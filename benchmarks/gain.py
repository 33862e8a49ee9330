"""What the strategies gain on the public traces, and what each part of `budget` is worth.

python -m benchmarks.gain TRACES_FOLDER [--referee FILE] [--only PART,...]

It exits 1 if `budget` breaks a limit, or if the referee scores its decisions differently.
"""

import argparse
import gc
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest import mock

from benchmarks.paper import TTLS, print_table
from prefetchd.config import Settings
from prefetchd.predict.rulebook import RuleBook
from prefetchd.replay.results import CacheModel, Figures
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import Trace, read_trace
from prefetchd.training.offline import rules_from_requests

CELLS = "Gain in hits / extra requests / extra bytes:"
SCORED = (
    "hit_ratio",
    "hit_gain",
    "wait_saved",
    "extra_requests",
    "extra_bytes",
    "prefetches",
    "used",
    "late",
)
LIMITS = ((0.03, 0.01), (0.15, 0.05), (0.3, 0.1), (0.6, 0.2), (1.0, 1.0))
LEADS = ("5s", "15s", "30s", "1m", "2m", "10m", "off")
# Where in a whole trace learning starts, scoring starts and scoring ends; and a factor on its TTL.
VARIATIONS = {
    "first fifth, then the second": (0.0, 0.2, 0.4, 1),
    "from half to 80%, then the rest": (0.5, 0.8, 1.0, 1),
    "no training, then the first third": (0.0, 0.0, 1 / 3, 1),
    "a fifth of the TTL": (0.3, 0.6, 0.9, 0.2),
    "five times the TTL": (0.3, 0.6, 0.9, 5),
}
WITHOUT = {
    "nothing": {},
    "other clients' requests": {"predict.live.counts.POPULARITY": 0.0},
    "telling predicted requests apart": {
        "predict.live.counts.PREDICTED": 1e9,
        "predict.live.counts.POPULARITY": 0.1,
    },
    "favouring the last timely line": {
        "predict.live.transitions.EARLIER_CREDIT": 1.0,
        "predict.live.transitions.LATE_CREDIT": 1.0,
    },
    "redirects as triggers": {"predict.predictor.REDIRECTS": frozenset()},
    "ageing": {"sources.successors.AGEING": 0.0, "predict.live.transitions.MOST_VISITS": 1e9},
    "renewals and delays": {
        "sources.renewals.MOST_AT_ONCE": 0,
        "predict.live.urls.LOOK_AHEAD": 0.0,
        "sources.counted.LOOK_AHEAD": 0.0,
    },
}


class Bench:
    def __init__(self, folder: Path, referee: Path | None) -> None:
        self.referee = referee
        self.logs = {name: [folder / f"{name}.{part}.log.gz" for part in ("train", "test")] for name in TTLS}
        self.failures: list[str] = []
        self.trace = cache(lambda name: read_trace(*self.logs[name], Settings()))
        self.simulator = cache(lambda name: Simulator(self.trace(name), CacheModel(TTLS[name])))
        self.rules = cache(lambda name: rules_from_requests(self.trace(name).train, Settings()))

    def budget(self, name: str, settings: Settings, simulator: Simulator, rules: RuleBook | None) -> str:
        figures, limits = simulator.run(settings, ["budget"], rules).figures("budget"), settings.prefetch
        gc.collect()
        if figures.extra_requests > limits.extra_requests or figures.extra_bytes > limits.extra_bytes:
            self.failures.append(f"{name}: {cell(figures)} is over the limits")
        return cell(figures)

    def row(self, settings: Settings) -> Iterator[str]:
        return (self.budget(name, settings, self.simulator(name), self.rules(name)) for name in TTLS)


def cell(figures: Figures) -> str:
    # Rounded first as `simulate --json` rounds them, so that all tables agree.
    shares = figures.hit_gain, figures.extra_requests, figures.extra_bytes
    return "{:+.1%} / {:.1%} / {:.1%}".format(*(round(share, 4) for share in shares))


def json_of(*arguments: object, **environment: str) -> dict:
    return json.loads(
        subprocess.check_output([sys.executable, *map(str, arguments)], env=os.environ | environment)
    )


def scores(bench: Bench) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        config, decisions = Path(folder, "defaults.toml"), Path(folder, "decisions")
        config.touch()
        for name, (train, test) in bench.logs.items():
            for strategy in ("top", "budget"):
                options = "--ttl", TTLS[name], "--decisions", decisions
                simulate = "-m", "prefetchd", "-c", config, "simulate", train, "--test", test, "--json"
                ours = json_of(*simulate, "--strategy", strategy, *options)
                figures = ours["strategies"][strategy]
                if bench.referee:
                    # Its model has no timeouts.
                    patient = json_of(
                        *simulate, "--strategy", strategy, *options, PREFETCHD_PREFETCH_TIMEOUT="1d"
                    )
                    own = patient["strategies"][strategy]
                    theirs = json_of(bench.referee, train, test, *options)
                    if differing := [key for key in SCORED if abs(theirs[key] - own[key]) > 1.5e-4]:
                        bench.failures.append(f"{name}, {strategy}: the referee differs on {differing}")
                rows.append(
                    [
                        f"{name}, `{strategy}`",
                        f"{ours['strategies']['none']['hit_ratio']:.1%} to {figures['hit_ratio']:.1%}",
                        f"{figures['hit_gain']:+.1%}",
                        f"{ours['ceiling']['hit_gain']:+.0%}",
                        *(f"{figures[key]:.1%}" for key in ("wait_saved", "extra_requests", "extra_bytes")),
                        " / ".join(f"{figures[key]:,}" for key in ("used", "late", "wasted")),
                    ]
                )
    heads = [
        "Trace",
        "Hit ratio",
        "Gain in hits",
        "Ceiling",
        "Waiting saved",
        "Extra requests",
        "Extra bytes",
    ]
    print_table("With the default settings:", [*heads, "Used / late / wasted"], rows)


def curve(bench: Bench) -> None:
    def row(requests: float, size: float) -> list[str]:
        settings = Settings().changed(prefetch={"extra_requests": requests, "extra_bytes": size})
        return [f"{requests:g}, {size:g}", *bench.row(settings)]

    print_table(CELLS, ["`extra_requests`, `extra_bytes`", *TTLS], (row(*limits) for limits in LIMITS))


def variations(bench: Bench) -> None:
    def varied(name: str, first: float, middle: float, last: float, factor: float) -> str:
        whole = [*bench.trace(name).train, *(request for _, request in bench.trace(name).test)]
        begin, cut, end = (round(share * len(whole)) for share in (first, middle, last))
        trace = Trace(whole[begin:cut], list(enumerate(whole[cut:end], 1)))
        return bench.budget(name, Settings(), Simulator(trace, CacheModel(TTLS[name] * factor)), None)

    rows = ([label, *(varied(name, *how) for name in TTLS)] for label, how in VARIATIONS.items())
    print_table(CELLS, ["Variation", *TTLS], rows)


def ablation(bench: Bench) -> None:
    def row(label: str) -> list[str]:
        with ExitStack() as patches:
            for constant, value in WITHOUT[label].items():
                patches.enter_context(mock.patch(f"prefetchd.{constant}", value))
            return [label, *bench.row(Settings())]

    print_table(CELLS, ["Without", *TTLS], map(row, WITHOUT))


def lead(bench: Bench) -> None:
    def row(max_lead: str) -> list[str]:
        settings = Settings().changed(mining={"max_lead": max_lead})
        return [
            max_lead,
            *(cell(bench.simulator(name).run(settings, ["top"]).figures("top")) for name in TTLS),
        ]

    print_table(CELLS, ["`max_lead`", *TTLS], map(row, LEADS))


PARTS = {part.__name__: part for part in (scores, lead, curve, variations, ablation)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path)
    parser.add_argument("--referee", type=Path, help="an independent scorer of `simulate --decisions`")
    parser.add_argument("--only", default=",".join(PARTS), help="of: %(default)s")
    options = parser.parse_args()
    if unknown := set(options.only.split(",")) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    gc.disable()
    bench = Bench(options.traces, options.referee)
    for name in options.only.split(","):
        PARTS[name](bench)
        gc.freeze()
    for failure in bench.failures:
        print(failure, file=sys.stderr)
    return bool(bench.failures)


if __name__ == "__main__":
    sys.exit(main())
