"""A private PostgreSQL cluster on loopback, and a PgBouncer in front of it."""

import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from prefetchd.sandbox.squid import free_port
from tests.support.processes import wait_for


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

    def new_database(self, options=""):
        name = f"test{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name} {options}")
        return f"postgresql://prefetchd@127.0.0.1:{self.port}/{name}"

    def new_role(self):
        name = f"role{next(self._numbers)}"
        self.execute(f"CREATE ROLE {name} LOGIN")
        return name

    def execute(self, statement, database="postgres"):
        url = f"postgresql://prefetchd@127.0.0.1:{self.port}/{database}"
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(statement)

    @contextmanager
    def pgbouncer(self, mode):
        """Yields its port. It hands out its sessions in turn, so nothing can rest on getting one again."""
        program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
        assert program, "PgBouncer is not installed; `make test` installs it"
        port = free_port()
        users, config, log = (self.directory / f"pgbouncer-{port}.{end}" for end in ("users", "ini", "log"))
        users.write_text('"prefetchd" ""\n')
        config.write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = trust\nauth_file = {users}\npool_mode = {mode}\nserver_round_robin = 1\n"
        )
        with (
            log.open("wb") as output,
            subprocess.Popen([program, config], user=self._user, stderr=output) as run,
        ):
            try:
                wait_for(lambda: "process up" in log.read_text(), f"PgBouncer; see {log}")
                yield port
            finally:
                run.kill()

    def _run(self, name, *arguments, check=True):
        command = [_program(name), *arguments, "-D", str(self.directory / "data")]
        done = subprocess.run(command, user=self._user, cwd=self.directory, capture_output=True, text=True)
        assert not check or done.returncode == 0, done.stdout + done.stderr
