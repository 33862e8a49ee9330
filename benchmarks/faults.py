"""Counts the rows that random faults lose, double or restore. Run it as root: it mounts a disk to fill."""

import argparse
import logging
from collections import Counter
from contextlib import nullcontext

from tests.model.running import world_after
from tests.model.world import HARMS
from tests.support.postgres import Postgres

_FAULTS_A_WORLD = 40


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first sequence")
    parser.add_argument("--postgresql", action="store_true")
    options = parser.parse_args()
    logging.disable()
    done, harm, killed = Counter(), Counter(), 0
    with Postgres() if options.postgresql else nullcontext() as postgres:
        for seed in range(options.seed, options.seed + options.faults // _FAULTS_A_WORLD):
            try:
                world = world_after(_FAULTS_A_WORLD, seed, postgres)
            except Exception as error:
                error.add_note(f"with seed {seed}")
                raise
            done.update(world.done)
            harm, killed = harm + world.harm, killed + world.killed
            if world.harm:
                print(f"seed {seed}: {dict(world.harm)} after {', '.join(world.done)}", flush=True)
    print(", ".join(f"{name} {count}" for name, count in sorted(done.items())))
    print(f"{done.total():,} faults, {killed:,} of them ended in SIGKILL.")
    print(", ".join(f"{name}: {harm[name]}" for name in HARMS))
    raise SystemExit(bool(harm))


if __name__ == "__main__":
    main()
