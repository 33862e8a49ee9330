"""The real command line beside a private Squid, blind to the user's own settings."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prefetchd.model import PrefetchdError
from prefetchd.sandbox.squid import Squid

_PREFETCHD = (sys.executable, "-P", "-m", "prefetchd")


class Installation:
    """Lives in `directory`, with the built-in defaults until `init` is called."""

    def __init__(self, directory: Path, squid: Squid) -> None:
        self._directory = directory
        self._environ = {k: v for k, v in os.environ.items() if not k.startswith(("PREFETCHD_", "NOTIFY_"))}
        self._environ |= {
            "PREFETCHD_CONFIG": os.devnull,
            "PREFETCHD_SQUID_ACCESS_LOG": str(squid.access_log),
            "PREFETCHD_SQUID_PROXY": squid.url,
            "PREFETCHD_STATUS_LISTEN": "off",
        }

    def init(self) -> None:
        self._run("init", "prefetchd.toml")
        self._environ["PREFETCHD_CONFIG"] = "prefetchd.toml"

    def train(self, *logs: Path) -> int:
        """Returns the number of rules."""
        return int(json.loads(self._run("train", "--json", *logs))["tables"]["ass_rule_max"])

    @contextmanager
    def daemon(self) -> Iterator[None]:
        said = self._directory / "daemon.out"
        with said.open("wb") as output:
            process = subprocess.Popen(
                [*_PREFETCHD, "run"], cwd=self._directory, env=self._environ, stderr=output
            )
        try:
            deadline = time.monotonic() + 30
            while "following" not in said.read_text():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise PrefetchdError(f"The daemon did not start:\n{said.read_text()}")
                time.sleep(0.05)
            yield
        finally:
            process.terminate()
            process.wait()

    def _run(self, name: str, *arguments: str | Path) -> str:
        done = subprocess.run(
            [*_PREFETCHD, name, *arguments],
            cwd=self._directory,
            env=self._environ,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise PrefetchdError(f"`prefetchd {name}` failed:\n{done.stderr}")
        return done.stdout
