"""A private PostgreSQL cluster on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from prefetchd.sandbox.squid import free_port


def _program(name):
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    path = installed[-1] if installed else shutil.which(name)
    assert path, "PostgreSQL is not installed; `make test` installs it"
    return str(path)


class Postgres:
    def __init__(self):
        self.directory = Path(tempfile.mkdtemp(prefix="prefetchd-postgres-"))
        self.port = free_port()
        self._numbers = itertools.count()
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self.directory, self._user)

    def __enter__(self):
        self._run("initdb", "-U", "prefetchd", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        self._run("pg_ctl", "stop", "-m", "immediate", check=False)
        shutil.rmtree(self.directory)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.directory} -F"
        self._run("pg_ctl", "start", "-w", "-o", options, "-l", str(self.directory / "log"))

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "fast")

    def new_database(self):
        name = f"test{next(self._numbers)}"
        server = f"postgresql://prefetchd@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _run(self, name, *arguments, check=True):
        command = [_program(name), *arguments, "-D", str(self.directory / "data")]
        done = subprocess.run(command, user=self._user, cwd=self.directory, capture_output=True, text=True)
        assert not check or done.returncode == 0, done.stdout + done.stderr
