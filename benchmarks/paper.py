"""The experiments of the prefetching paper (its Tables 7 to 17), and cache replacement, on the public traces.

python -m benchmarks.paper TRACES_FOLDER [--only paper|replacement] [--trace NAME]
"""

import argparse
import gc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from prefetchd.config import Settings
from prefetchd.replay.cache import Policy
from prefetchd.replay.results import NONE, CacheModel
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import Trace, read_trace
from prefetchd.replay.trials import Trial
from prefetchd.training.offline import rules_from_requests

TTLS = {"bu-feb": 3600.0, "epa": 300.0, "nasa-jul": 300.0}
CONFIDENCES, SUPPORTS = (0.0, 0.25, 0.5), (5, 6, 7)
TRAINING_SHARES = {"last quarter": 0.25, "last half": 0.5, "all": 1.0}
SMALL_CACHES = {"1 MB": 1 << 20, "4 MB": 4 << 20}
DAY = 86400.0
BASE = Settings().changed(mining={"max_lead": "2m"})  # fixed, so that the tables outlast a new default

Column = dict[str, Trial]  # by the label of a row


def print_table(title: str, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"{title}\n\n| {' | '.join(heads)} |\n|---|{'---:|' * (len(heads) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print()


def experiments(trace: Trace, ttl: float) -> dict[str, Column]:
    """`top` alone, which is the paper's mechanism."""
    simulator = Simulator(trace, CacheModel(ttl))

    def trial(support: int, confidence: float, share: float = 1.0, **more: object) -> Trial:
        mining = {"min_support": support, "min_pair_support": support, "min_confidence": confidence, **more}
        settings = BASE.changed(mining=mining)
        # Less history changes the rules alone: the cache is warmed by all of it.
        rules = rules_from_requests(trace.train[round(len(trace.train) * (1 - share)) :], settings)
        return Trial.of(simulator.run(settings, ["top"], rules), settings, "top")

    by_confidence = {confidence: trial(5, confidence) for confidence in CONFIDENCES}
    loosest, strictest = by_confidence[0.0], by_confidence[0.5]
    return {
        "confidence": {f"5, {confidence:g}": each for confidence, each in by_confidence.items()},
        "support": {f"{n}, 0.5": strictest if n == 5 else trial(n, 0.5) for n in SUPPORTS},
        "order": {"ordered": loosest, "unordered": trial(5, 0.0, ordered=False)},
        "training": {
            label: loosest if share == 1 else trial(5, 0.0, share) for label, share in TRAINING_SHARES.items()
        },
    }


def paper_tables(traces: dict[str, Trace]) -> None:
    results = {name: experiments(trace, TTLS[name]) for name, trace in traces.items()}

    def show(title: str, head: str, experiment: str, cell: Callable[[Trial], str], *first: list[str]) -> None:
        columns = [result[experiment] for result in results.values()]
        rows = ([label, *(cell(column[label]) for column in columns)] for label in columns[0])
        print_table(title, [head, *results], [*first, *rows])

    def usage(trial: Trial) -> str:
        return f"{trial.rules:,} / {trial.figures.hit_ratio:.1%} / {trial.figures.rule_usage:.1%}"

    def gain(trial: Trial) -> str:
        return f"{trial.figures.hit_ratio:.1%} ({trial.figures.hit_gain:+.1%})"

    cells = "Rules / hit ratio / rule usage:"
    plain = ["no prefetching", *(f"{r['order']['ordered'].plain_hit_ratio:.1%}" for r in results.values())]
    show(f"**Confidence** (Tables 7 to 9). {cells}", "Support, confidence", "confidence", usage)
    show(f"**Support** (Tables 10 to 12). {cells}", "Support, confidence", "support", usage)
    show("**Gain** (Tables 13 and 14), at 5, 0. Hit ratio, and its increase:", "Rules", "order", gain, plain)
    show(f"**More training** (Tables 15 to 17), at 5, 0. {cells}", "Of the training half", "training", usage)


def replacement_table(traces: dict[str, Trace]) -> None:
    """Objects keep for a day here. With minutes, they would expire before they could be evicted."""
    settings, rows = BASE, []
    for name, trace in traces.items():
        rules = rules_from_requests(trace.train, settings)
        for label, size in SMALL_CACHES.items():
            row = [f"{name}, {label}"]
            for policy in Policy:
                run = Simulator(trace, CacheModel(DAY, size, policy)).run(settings, ["top"], rules)
                row.append(f"{run.figures(NONE).hit_ratio:.1%} / {run.figures('top').hit_ratio:.1%}")
            rows.append(row)
    title = "**Replacement.** Hit ratio without prefetching / with `top`:"
    print_table(title, ["Trace, cache", *(f"`{policy}`" for policy in Policy)], rows)


def main(folder: Path, only: str | None, trace: str | None) -> None:
    traces = {
        name: read_trace(folder / f"{name}.train.log.gz", folder / f"{name}.test.log.gz", Settings())
        for name in ([trace] if trace else TTLS)
    }
    gc.freeze()
    if only != "replacement":
        paper_tables(traces)
    if only != "paper":
        replacement_table(traces)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["paper", "replacement"])
    parser.add_argument("--trace", choices=list(TTLS))
    main(**vars(parser.parse_args()))
