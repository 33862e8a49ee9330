"""Random sequences of writing, rotating, failing and reading, checked against a list of what was written."""

import gzip
import itertools
import tempfile
from pathlib import Path
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st

from prefetchd.daemon.archiver import Archiver
from prefetchd.daemon.health import Health
from prefetchd.state.journal import Journal
from prefetchd.store import bulk
from prefetchd.store.database import Database
from prefetchd.training.ingest import Ingester
from tests.support.logs import T0, line
from tests.support.processes import Cli


class Killed(BaseException):
    pass


class World:
    """Squid's descriptor, the files around it, and a daemon that may be down."""

    def __init__(self, directory):
        self.cli = Cli(directory)
        self.settings, self.log = self.cli.settings, self.cli.log
        self.database = Database(self.settings)
        self.written, self.rest = [], ""
        self.numbers = itertools.count(1)
        self.file = self.log.open("a")
        self.restart()

    def write(self):
        self._put(self._next_line() + self._next_line())

    def write_the_same_line_twice(self):
        text = self._next_line()
        self.written.append(self.written[-1])
        self._put(text + text)

    def write_half(self):
        text = self._next_line()
        cut = len(self.written) * 37 % len(text)
        self._put(text[:cut])
        self.rest = text[cut:]

    def rename(self):
        if self.log.exists():
            self.log.rename(self._rotated_name())

    def reopen(self):
        self._put("")
        self.file.close()
        self.file = self.log.open("a")

    def rotate_by_numbers(self):
        for number in range(40, -1, -1):
            if (path := self.log.with_name(f"access.log.{number}")).exists():
                path.rename(self.log.with_name(f"access.log.{number + 1}"))
        if self.log.exists():
            self.log.rename(self.log.with_name("access.log.0"))
        self.reopen()

    def copytruncate(self):
        if self.log.exists():
            self._put("")
            self._rotated_name().write_bytes(self.log.read_bytes())
            self.file.truncate(0)

    def compress(self):
        # A new file soon gets the inode that this frees.
        self.reopen()
        for path in self.log.parent.glob("access.log[.-]*[0-9]"):
            self._rotated_name(".gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()

    def read(self):
        self.archiver._not_before.clear()
        self.archiver.step()

    def train(self):
        if list(self.log.parent.glob("access.log*")):
            Ingester(self.database, self.settings, batch=1).store_configured_log()

    def restart(self):
        self.archiver = Archiver(self.settings, self.database, Journal(self.settings), Health())

    def die_before_a_commit(self):
        insert = bulk.insert

        def insert_and_die(*arguments):
            insert(*arguments)
            raise Killed

        try:
            with mock.patch.object(bulk, "insert", insert_and_die):
                self.read()
        except Killed:
            self.restart()

    def _next_line(self):
        number = next(self.numbers)
        self.written.append(f"http://example.com/{number}")
        return line(T0 + number // 3, self.written[-1])

    def _put(self, text):
        self.file.write(self.rest + text)
        self.file.flush()
        self.rest = ""

    def _rotated_name(self, suffix=""):
        return self.log.with_name(f"access.log-{next(self.numbers)}{suffix}")


ACTIONS = [name for name in vars(World) if not name.startswith("_")] + ["write", "read"] * 2


@settings(max_examples=120)
@given(st.lists(st.sampled_from(ACTIONS), min_size=8, max_size=30))
def test_each_line_is_stored_exactly_once(actions):
    with tempfile.TemporaryDirectory() as directory:
        world = World(Path(directory))
        with world.database:
            for action in [*actions, "write", "reopen", "read"]:
                getattr(world, action)()
        world.file.close()
        assert sorted(url for (url,) in world.cli.sql("SELECT request_url FROM access_log")) == sorted(
            world.written
        )
