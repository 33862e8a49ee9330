"""What the speed benchmarks share."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.offices import write_offices
from prefetchd.sandbox.squid import free_port
from tests.support.processes import Cli

Row = tuple[str, str, str, str]


@dataclass
class Bench:
    traces: Path
    referee: Path | None
    work: Path
    against: Path | None = None

    def offices(self, copies: int = 28) -> Path:
        self.work.mkdir(exist_ok=True)
        return write_offices(self.traces, self.work / f"offices-{copies}.log", copies)

    def fresh_cli(self, checkout: Path | None = None) -> Cli:
        """An empty database, and default settings. Its `environ` makes it run the `checkout`."""
        directory = self.work / "run"
        shutil.rmtree(directory, ignore_errors=True)
        directory.mkdir(parents=True)
        cli = Cli(directory)
        cli.configure(status={"listen": f"127.0.0.1:{free_port()}"})
        if checkout:
            cli.environ |= {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1"}
        os.sync()  # so that no run pays for the last one's writes
        return cli


class Run(NamedTuple):
    seconds: float
    peak_mb: float


def timed(command: list, environ: dict | None = None) -> Run:
    # Through a small parent: a child's peak memory starts at that of the process that forked it.
    script = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    return Run(
        *map(
            float,
            subprocess.check_output([sys.executable, "-c", script, *map(str, command)], env=environ).split(),
        )
    )


def peer(name: str, *arguments: object) -> list[str]:
    return [sys.executable, str(Path(__file__).with_name("peers.py")), name, *map(str, arguments)]


def best_of(rounds: int, work) -> tuple[float, object]:
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status[field].split()[0]) / 1024


def stolen_seconds() -> float:
    """The time for which a hypervisor has kept a core from this machine, on average."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


def cpu_seconds(pid: int) -> float:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9
