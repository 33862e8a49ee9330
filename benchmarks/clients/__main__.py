import argparse
import json
import os
import signal
import sys
import tempfile
from pathlib import Path

from benchmarks import clients
from benchmarks.clients import report
from benchmarks.clients.comparison import compare
from benchmarks.clients.origin import Origin
from benchmarks.clients.programs import PROGRAMS
from benchmarks.clients.shelf import BenchmarkError, say
from benchmarks.clients.situations import SITUATIONS, cases
from benchmarks.clients.targets import checks


def _arguments():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.clients", description=clients.__doc__.split("\n")[0]
    )
    add = parser.add_argument
    add("-s", "--situations", nargs="+", choices=SITUATIONS, default=list(SITUATIONS), help="default: all")
    add("-c", "--clients", nargs="+", choices=PROGRAMS, default=list(PROGRAMS), help="default: all")
    add("-j", "--jobs", nargs="+", type=int, choices=(1, 2, 3), default=[1], help="default: the first")
    add("--repeat", type=int, default=1, metavar="N", help="a row for each of N runs")
    add("--native", action="store_true", help="give prefetchd Squid's native log, not the longer one")
    add("--daemon-only", action="store_true", help="for development: reuse an earlier run's baselines")
    add(
        "--keep", type=Path, metavar="FOLDER", help="keep logs, config and output in a new folder in this one"
    )
    add("--json", action="store_true")
    options = parser.parse_args()
    options.cases = cases(options.situations, options.clients, [job - 1 for job in options.jobs])
    if not options.cases:
        parser.error("none of these clients has a part in these situations")
    return options


def _compare_all(options, folder):
    """The comparisons that could be made, and whether that was all of them."""
    comparisons, whole = [], True
    with Origin() as origin:
        for case in options.cases:
            for number in range(1, options.repeat + 1):
                name = f"{case.name}-{case.label.replace('/', '-')}-{number}"
                say(f"Running {name}")
                try:
                    comparisons.append(
                        compare(case, origin, folder / name, options.native, options.daemon_only)
                    )
                except (BenchmarkError, FileNotFoundError) as error:  # the latter names a missing program
                    say(f"{name} FAILED: {error}")
                    whole = False
    return comparisons, whole


def main():
    """Exits with 1 if a run failed or a required figure was missed."""
    options = _arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    overrides = {name: value for name, value in os.environ.items() if name.startswith("PREFETCHD_")}
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=options.keep)).resolve()
        say(f"Keeping {folder}")
        comparisons, whole = _compare_all(options, folder)
    else:
        with tempfile.TemporaryDirectory(prefix="prefetchd-clients-") as scratch:
            comparisons, whole = _compare_all(options, Path(scratch))
    if options.json:
        rows = [report.as_dict(each) for each in comparisons]
        print(
            json.dumps({"native_log": options.native, "overrides": list(overrides), "rows": rows}, indent=1)
        )
    else:
        report.show(comparisons)
        if overrides:
            print(f"NOT the config that `init` writes: the environment sets {', '.join(overrides)}.")
    sys.exit(0 if whole and all(check.met for each in comparisons for check in checks(each)) else 1)


main()
