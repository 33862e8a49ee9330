"""One real client doing one job through Squid."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from benchmarks.clients.relay import Relay
from benchmarks.clients.shelf import BenchmarkError

_PATIENCE = 300


class Visited(NamedTuple):
    seconds: float
    received: str | None  # a hash of all that the client got; None if it was broken off
    figures: dict  # what else the program measures


def visit(program, job, proxy, address, folder, most_requests=None, keep_home=False):
    """With `most_requests`, the client is killed once so many have been answered."""
    home = Path(tempfile.mkdtemp(prefix=f"{address}-", dir=folder))
    output, earlier = Path(f"{home}.out"), len(proxy.lines(address))
    with Relay(proxy.client_port, address) as relay, output.open("wb") as said:

        def is_over():
            return most_requests and len(proxy.lines(address)) - earlier >= most_requests

        # Nothing of this machine's settings, so no registry but ours, and no way out but Squid.
        environment = {"PATH": os.environ["PATH"], "HOME": str(home), "LC_ALL": "C.UTF-8"}
        environment |= {"http_proxy": relay.url, "https_proxy": relay.url, "PROXY_PORT": str(relay.port)}
        shutil.copyfile(proxy.ca, home / "ca.crt")
        environment |= program.environment(home)
        commands = program.commands(job, home)
        began = time.monotonic()
        for command in commands:
            code = _run(command, is_over, cwd=home, env=environment, stdout=said, stderr=said)
            if code is None:
                break
            if code:
                raise BenchmarkError(f"{program.name} exited with {code}:\n{output.read_text()[-2000:]}")
        seconds = time.monotonic() - began
    time.sleep(0.1)  # for the last lines to be logged
    if most_requests:
        visited = Visited(seconds, None, {})
    else:
        visited = Visited(program.waited(home, seconds), program.received(home), program.figures(home))
    if not keep_home:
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
