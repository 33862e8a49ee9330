"""Training on a crawler's million requests under a memory cap: python -m benchmarks.crawler"""

import tempfile
from pathlib import Path

from benchmarks.speed.common import timed
from tests.support.logs import T0, line
from tests.support.processes import Cli

REQUESTS, CAP = 1_000_000, 1 << 30
SHAPES = {
    "One client, 5,000 URLs over and over": lambda n: ("192.0.2.1", n % 5000),
    "A new client and a new URL in every line": lambda n: (f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}", n),
}


def main() -> None:
    print("| A million requests in 1,000 s | Seconds | Peak MB |\n|---|---:|---:|")
    for name, shape in SHAPES.items():
        with tempfile.TemporaryDirectory() as directory:
            cli = Cli(Path(directory))
            with cli.log.open("w") as log:
                for number, (client, page) in enumerate(map(shape, range(REQUESTS))):
                    log.write(line(T0 + number / 1000, f"http://example.com/{page}", client))
            run = timed(["prlimit", f"--data={CAP}", *cli.command("train")])
            assert cli.sql("SELECT count(*) FROM access_log") == [(REQUESTS,)]
        print(f"| {name} | {run.seconds:.0f} | {run.peak_mb:.0f} |")


if __name__ == "__main__":
    main()
