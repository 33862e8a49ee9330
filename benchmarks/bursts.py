"""python -m benchmarks.bursts: training on 100 builds of 1,500 packages, against builds a tenth as long."""

import random
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.speed.common import timed
from tests.support.logs import T0, line
from tests.support.processes import Cli

BUILDS, PACKAGES = 100, 1500
MOST_MB, MOST_GROWTH = 300, 15

Build = Callable[[random.Random, int, int], list[int]]  # from its number and length to its packages

KINDS: dict[str, Build] = {
    "Identical": lambda _chance, _build, length: list(range(length)),
    "Half in common": lambda chance, _build, length: sorted(chance.sample(range(2 * length), length)),
    "In any order": lambda chance, _build, length: chance.sample(range(length), length),
    "20 unrelated projects": lambda _chance, build, length: [build % 20 * length + n for n in range(length)],
}


def train_on(packages_of: Build, length: int) -> tuple[float, float, int]:
    """Peak memory and the database's size in MB, and the number of rules."""
    chance = random.Random(1)
    with tempfile.TemporaryDirectory() as directory:
        cli = Cli(Path(directory))
        with cli.log.open("w") as log:
            for build in range(BUILDS):
                for step, number in enumerate(packages_of(chance, build, length)):
                    url = f"http://registry.example.com/package-{number}/-/package-{number}-1.2.3.tgz"
                    log.write(line(T0 + build * 3600 + step * 0.02, url, f"192.0.2.{build}"))
        peak_mb = timed(cli.command("train"), cli.environ).peak_mb
        [(rules,)] = cli.sql("SELECT count(*) FROM ass_rule")
        return peak_mb, cli.settings.database.sqlite_path.stat().st_size / 2**20, rules


def main() -> None:
    print("| Builds | Rules | Memory | Database | Against a tenth as long |\n|---|---:|---:|---:|---:|")
    within = True
    for kind, packages_of in KINDS.items():
        peak_mb, size, rules = train_on(packages_of, PACKAGES)
        growth = size / train_on(packages_of, PACKAGES // 10)[1]
        print(f"| {kind} | {rules:,} | {peak_mb:.0f} MB | {size:.0f} MB | {growth:.1f}x |", flush=True)
        within &= peak_mb < MOST_MB and growth <= MOST_GROWTH
    if not within:
        sys.exit(f"over the limits of {MOST_MB} MB and {MOST_GROWTH}x")


if __name__ == "__main__":
    main()
