"""prefetchd as an operator has it: the command line, and the config that `init` writes."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

from benchmarks.clients.proxy import DAEMON_ADDRESS
from benchmarks.clients.shelf import BenchmarkError, run, say
from prefetchd.sandbox.squid import free_port


class Node:
    """One installation in a folder of its own. The caller's PREFETCHD_ variables apply, for experiments."""

    def __init__(self, folder, checkout, database=None):
        folder.mkdir(parents=True)
        self._folder, self._status_port = folder, free_port()
        self._config = folder / "prefetchd.toml"
        self._environment = os.environ | {"PYTHONPATH": str(checkout)}
        self._environment |= {
            "PREFETCHD_DATABASE_URL": database or f"sqlite:///{folder}/prefetchd.db",
            "PREFETCHD_NODE_STATE_DIR": str(folder / "state"),
            "PREFETCHD_SQUID_SOURCE_ADDRESS": DAEMON_ADDRESS,  # as prefetchd.conf expects
            "PREFETCHD_STATUS_LISTEN": f"127.0.0.1:{self._status_port}",
        }
        if database:
            self._environment["PREFETCHD_NODE_NAME"] = folder.name
        self._run("init", self._config)
        self._environment["PREFETCHD_CONFIG"] = str(self._config)

    def setting(self, key):
        """A key of [prefetch]. The file shows a default as a comment."""
        values = sorted(re.findall(rf"(?m)^(# )?{key} = (\S+)", self._config.read_text()))
        return self._environment.get(f"PREFETCHD_PREFETCH_{key.upper()}") or values[0][1].strip('"')

    def train(self, log):
        self._run("train", log)

    def warm(self, scene):
        for program, job, *_ in scene.errands:
            (self._folder / "warm.out").write_text(self._run("warm", *program.warm_arguments(job)))

    def totals(self):
        status = self._run("status", "--json")
        (self._folder / "status.json").write_text(status)
        return json.loads(status)["totals"]

    def simulated_hit_ratio(self, past, log):
        """None if `simulate` refuses the logs."""
        strategy = self.setting("strategy")
        try:
            said = self._run("simulate", past, "--test", log, "--strategy", strategy, "--json")
        except BenchmarkError as error:
            say(error)
            return None
        (self._folder / "simulate.json").write_text(said)
        return json.loads(said)["strategies"][strategy]["hit_ratio"]

    @contextmanager
    def running(self, proxy, trained):
        self._environment["PREFETCHD_SQUID_ACCESS_LOG"] = str(proxy.access_log)
        self._environment["PREFETCHD_SQUID_PROXY"] = proxy.url
        said = self._folder / "daemon.out"
        with said.open("wb") as output:
            options = {"cwd": self._folder, "env": self._environment, "stdout": output, "stderr": output}
            process = subprocess.Popen(_command("run"), **options)
        try:
            deadline = time.monotonic() + 120
            while not self._is_ready(trained):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise BenchmarkError(f"The daemon did not start:\n{said.read_text()}")
                time.sleep(0.1)
            time.sleep(0.5)
            yield
            if process.poll() is not None:
                raise BenchmarkError(f"The daemon died:\n{said.read_text()}")
        finally:
            process.terminate()
            process.wait()

    def _is_ready(self, trained):
        connection = http.client.HTTPConnection("127.0.0.1", self._status_port, timeout=10)
        with suppress(OSError, ValueError), closing(connection):
            connection.request("GET", "/status.json")
            return json.load(connection.getresponse()).get("trained_at") is not None or not trained
        return False

    def _run(self, *arguments):
        return run(*_command(*arguments), cwd=self._folder, env=self._environment)


def _command(*arguments):
    return [sys.executable, "-P", "-m", "prefetchd", *arguments]
