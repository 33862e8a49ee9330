"""Drive the real command line."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


def wait_for(condition, what="the condition", timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


@contextmanager
def in_background(work):
    """Runs `work` on a thread. It gets an event that is set when the block ends, and its failure is ours."""
    over = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        working = thread.submit(work, over)
        try:
            yield
        finally:
            over.set()
        working.result()


class Cli:
    """prefetchd with a folder, a config file and a database of its own."""

    def __init__(self, directory):
        self.directory = directory
        self.config = directory / "prefetchd.toml"
        self.log = directory / "access.log"
        self.sections = {}
        self.daemons = []
        self.environ = {k: v for k, v in os.environ.items() if not k.startswith("PREFETCHD_")}
        self.environ["XDG_STATE_HOME"] = str(directory / "state")
        self.configure(
            squid={"access_log": str(self.log), "proxy": "http://127.0.0.1:1"},
            database={"url": f"sqlite:///{directory}/prefetchd.db"},
            status={"listen": "off"},
        )

    def configure(self, **sections):
        for name, values in sections.items():
            self.sections.setdefault(name, {}).update(values)
        self.config.write_text(
            "".join(
                f"[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in values.items())
                for name, values in self.sections.items()
            )
        )

    def beside(self, squid):
        self.log = squid.access_log
        self.configure(squid={"access_log": str(squid.access_log), "proxy": squid.url})

    @property
    def settings(self):
        from prefetchd.config import load_settings

        settings = load_settings(self.config, {})
        if settings.database.sqlite_path or settings.node.state_dir:
            return settings
        self.configure(node={"state_dir": str(self.directory / "state")})
        return self.settings

    def command(self, *arguments):
        return [sys.executable, "-m", "prefetchd", "-c", str(self.config), *map(str, arguments)]

    def run(self, *arguments, code=0, **options):
        options = {"cwd": self.directory, "env": self.environ, "text": True, "timeout": 120} | options
        done = subprocess.run(self.command(*arguments), capture_output=True, **options)
        assert done.returncode == code, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
        assert "Traceback" not in str(done.stderr), done.stderr
        return done

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)

    def sql(self, statement):
        import sqlalchemy

        url = self.sections["database"]["url"].replace("postgresql:", "postgresql+psycopg:")
        engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
        with engine.begin() as connection:
            result = connection.execute(sqlalchemy.text(statement))
            return [tuple(row) for row in result] if result.returns_rows else []

    def start(self, *arguments, wait=True, prefix=(), timeout=30, **options):
        """Start `prefetchd run`, and wait until it follows the log."""
        self.daemons.append(daemon := Daemon(self, [*prefix, *self.command("run", *arguments)], options))
        if wait:
            daemon.wait_to_say("following", timeout=timeout)
        return daemon


class Daemon:
    def __init__(self, cli, command, options):
        self._output = cli.directory / f"daemon-{len(cli.daemons)}.out"
        with self._output.open("wb") as output:
            options = {"cwd": cli.directory, "env": cli.environ, "stdout": output, "stderr": output} | options
            self.process = subprocess.Popen(command, **options)

    @property
    def output(self):
        return self._output.read_text()

    def wait_to_say(self, text, times=1, timeout=30):
        def said():
            running = self.process.poll() is None
            found = self.output.count(text) >= times
            assert found or running, f"the daemon exited:\n{self.output}"
            return found

        wait_for(said, f"the daemon to say {text!r}; see {self._output}", timeout)

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(30) == 0, self.output
        assert "Traceback" not in self.output, self.output

    def kill(self):
        self.process.kill()
        self.process.wait()


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)
