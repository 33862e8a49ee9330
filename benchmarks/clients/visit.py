"""One real client doing one job through Squid."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from typing import NamedTuple

from benchmarks.clients.relay import Relay
from benchmarks.clients.shelf import BenchmarkError

_PATIENCE = 300


class Visited(NamedTuple):
    seconds: float
    received: str | None  # a hash of all that the client got; None if it was broken off


def visit(program, job, proxy, address, folder, most_requests=None):
    """With `most_requests`, the client is killed once so many have been answered."""
    home = folder / address
    home.mkdir(parents=True)
    output = folder / f"{address}.out"
    with Relay(proxy.port, address, most_requests) as relay, output.open("wb") as said:

        def is_over():
            return relay.cut_off.is_set() and len(proxy.lines(address)) >= relay.requests

        # Nothing of this machine's settings, so no registry but ours, and no way out but Squid.
        environment = {"PATH": os.environ["PATH"], "HOME": str(home), "LC_ALL": "C.UTF-8"}
        environment |= dict.fromkeys(("http_proxy", "https_proxy"), relay.url) | program.environment(home)
        commands = program.commands(job, home)
        began = time.monotonic()
        for command in commands:
            code = _run(command, is_over, cwd=home, env=environment, stdout=said, stderr=said)
            if code is None:
                break
            if code:
                raise BenchmarkError(f"{program.name} exited with {code}:\n{output.read_text()[-2000:]}")
        seconds = time.monotonic() - began
        _await_lines(proxy, address, relay.requests)
    visited = Visited(program.waited(home, seconds), None if most_requests else program.received(home))
    shutil.rmtree(home)
    return visited


def _run(command, is_over, **options):
    """The exit code, or None if the command was ended because `is_over`."""
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True, **options)
    deadline = time.monotonic() + _PATIENCE
    try:
        while process.poll() is None and not is_over():
            if time.monotonic() > deadline:
                raise BenchmarkError(f"{command[0]} did not end within {_PATIENCE} s")
            time.sleep(0.01)
        return process.returncode
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _await_lines(proxy, address, requests):
    """A request that the client gave up may leave no line, so the wait is short."""
    deadline = time.monotonic() + 1
    while len(proxy.lines(address)) < requests and time.monotonic() < deadline:
        time.sleep(0.02)
