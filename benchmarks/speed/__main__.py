"""python -m benchmarks.speed TRACES [--only PART,...] [--against CHECKOUT]; see --help"""

import argparse
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

from benchmarks.speed import checkouts, daemon, latency, throughput, training
from benchmarks.speed.common import Bench, stolen_seconds

PARTS = {
    "counting": training.counting,
    "train": training.whole_train,
    "retrain": training.retrain,
    "postgresql": training.on_postgresql,
    "simulate": training.simulate,
    "throughput": throughput.throughput,
    "latency": latency.latency,
    "rules": daemon.million_rules,
    "growth": training.growth,
    "flat": daemon.flat_memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "traces", type=Path, help="the folder with bu-feb.train.log.gz and bu-feb.test.log.gz"
    )
    parser.add_argument("--referee", type=Path, help="an independent scorer, to time simulate against")
    parser.add_argument("--only", help=f"some of {','.join(PARTS)}")
    parser.add_argument("--work", type=Path, help="keeps the generated logs between runs; needs 15 GB")
    parser.add_argument("--against", type=Path, help="the peer of train, throughput, latency and packages")
    options = parser.parse_args()
    against = options.against and options.against.resolve()
    if against and not (against / "prefetchd" / "__main__.py").exists():
        parser.error(f"{against} is not a checkout of prefetchd")
    offered = checkouts.PARTS if against else PARTS
    names = options.only.split(",") if options.only else list(offered)
    if unknown := set(names) - set(offered):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(options.traces.absolute(), options.referee, options.work or Path(temporary), against)
        print("| Work | prefetchd | Peer | Ratio |\n|---|---|---|---|", flush=True)
        for name in names:
            began, stolen = time.monotonic(), stolen_seconds()
            with daemon.cores_awake() if name in ("throughput", "latency") else nullcontext():
                for row in offered[name](bench):
                    print(f"| {' | '.join(row)} |", flush=True)
            if (share := (stolen_seconds() - stolen) / (time.monotonic() - began)) > 0.05:
                print(
                    f"{name}: disturbed: the host took {share:.0%} of the time",
                    file=sys.stderr,
                )


main()
