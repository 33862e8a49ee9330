"""python -m benchmarks.speed TRACES [--referee FILE] [--only PART,...] [--work FOLDER]"""

import argparse
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

from benchmarks.speed import daemon, latency, throughput, training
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
    parser.add_argument("--only", default=",".join(PARTS), help="default: %(default)s")
    parser.add_argument("--work", type=Path, help="keeps the generated logs between runs; needs 15 GB")
    options = parser.parse_args()
    if unknown := set(options.only.split(",")) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(options.traces.absolute(), options.referee, options.work or Path(temporary))
        print("| Work | prefetchd | Peer | Ratio |\n|---|---|---|---|", flush=True)
        for name in options.only.split(","):
            began, stolen = time.monotonic(), stolen_seconds()
            with daemon.cores_awake() if name in ("throughput", "latency") else nullcontext():
                for row in PARTS[name](bench):
                    print(f"| {' | '.join(row)} |", flush=True)
            if (share := (stolen_seconds() - stolen) / (time.monotonic() - began)) > 0.05:
                print(
                    f"{name}: disturbed: the host took {share:.0%} of the time",
                    file=sys.stderr,
                )


main()
