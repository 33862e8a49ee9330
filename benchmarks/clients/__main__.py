import argparse
import json
import os
import signal
import sys
import tempfile
import traceback
from contextlib import ExitStack
from functools import partial
from multiprocessing import Pool
from pathlib import Path

from benchmarks import clients
from benchmarks.clients import report
from benchmarks.clients.comparison import Options, compare
from benchmarks.clients.shelf import CHECKOUT, BenchmarkError, say
from benchmarks.clients.situations import CLIENTS, SITUATIONS, cases, checks


def _arguments():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.clients", description=clients.__doc__.split("\n")[0]
    )
    add = parser.add_argument
    add("-s", "--situations", nargs="+", choices=SITUATIONS, default=list(SITUATIONS), help="default: all")
    add("-c", "--clients", nargs="+", choices=CLIENTS, default=CLIENTS, help="default: all")
    add("--seeds", nargs="+", type=int, default=[0, 1, 2], metavar="N", help="default: 0 1 2")
    add("-p", "--parallel", type=int, default=1, metavar="N", help="run N cases side by side")
    add("--checkout", type=Path, default=CHECKOUT, metavar="FOLDER", help="run this checkout's daemon")
    add("--native", action="store_true", help="give prefetchd Squid's native log, not the longer one")
    add("--daemon-only", action="store_true", help="for development: reuse an earlier run's baselines")
    add(
        "--keep", type=Path, metavar="FOLDER", help="keep logs, config and output in a new folder in this one"
    )
    add("--json", action="store_true")
    arguments = parser.parse_args()
    arguments.cases = cases(arguments.situations, arguments.clients, dict.fromkeys(arguments.seeds))
    if not arguments.cases:
        parser.error("none of these clients has a part in these situations")
    return arguments


def _compare(folder, options, case):
    """Nothing if the case fails."""
    say(f"Running {case}")
    try:
        comparisons = compare(case, folder / str(case), options)
    except Exception as error:  # one case must not cost the results of hours
        is_plain = isinstance(error, BenchmarkError | FileNotFoundError)  # the latter names a missing program
        say(f"{case} FAILED: {error if is_plain else traceback.format_exc()}")
        return []
    (folder / str(case) / "results.json").write_text(json.dumps(list(map(report.as_dict, comparisons))))
    return comparisons


def main():
    """Exits with 1 if a run failed or a required figure was missed."""
    arguments = _arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    overrides = [name for name in os.environ if name.startswith("PREFETCHD_")]
    options = Options(arguments.checkout.resolve(), arguments.native, arguments.daemon_only)
    with ExitStack() as stack:
        if arguments.keep:
            arguments.keep.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="run-", dir=arguments.keep)).resolve()
            say(f"Keeping {folder}")
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="prefetchd-clients-")))
        with Pool(arguments.parallel) as pool:
            results = pool.map(partial(_compare, folder, options), arguments.cases, chunksize=1)
            pool.close()
            pool.join()
    comparisons = [comparison for result in results for comparison in result]
    rows = [report.as_dict(comparison) for comparison in comparisons]
    as_json = json.dumps({"native_log": arguments.native, "overrides": overrides, "rows": rows}, indent=1)
    if arguments.json:
        print(as_json)
    else:
        report.show(comparisons)
        if overrides:
            print(f"NOT the config that `init` writes: the environment sets {', '.join(overrides)}.")
    sys.exit(0 if all(results) and all(check.met for each in comparisons for check in checks(each)) else 1)


if __name__ == "__main__":
    main()
