"""The whole system under random faults, beside a model that is a list of the lines written.

All runs in this process, but for what is killed: that is forked, and dies by SIGKILL at some SQL statement.
"""

import asyncio
import itertools
import os
import random
import signal
import sqlite3
import time
import traceback
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace
from unittest import mock

import pytest
import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.daemon.archiver import Archiver
from prefetchd.daemon.checkpoint import Checkpoint
from prefetchd.daemon.health import Health
from prefetchd.files import Busy
from prefetchd.model import Request
from prefetchd.predict.rulebook import RuleBook
from prefetchd.sources import new_predictor
from prefetchd.state.directory import Kind, StateDir
from prefetchd.state.journal import Journal
from prefetchd.store.database import Database, StoreError
from prefetchd.store.keys import WrongKey
from prefetchd.store.privacy import Pseudonyms
from prefetchd.training.forget import forget
from prefetchd.training.ingest import Ingester
from prefetchd.training.rekey import rekey
from prefetchd.training.train import train
from tests.model.logs import Logs
from tests.support.disks import fill
from tests.support.files import all_text

LOG_FAULTS = (
    *("half_a_line", "clock_steps_forward", "clock_steps_back", "line_from_the_future", "rename", "reopen"),
    *("rotate_by_numbers", "copy_half", "copytruncate", "compress_half", "compress", "slice"),
)
OUR_FAULTS = (
    *("forget", "change_history", "reload", "restart", "change_key", "wrong_key", "restore"),
    *("read_a_slice", "rename_node", "full_disk", "kill_train", "kill_daemon", "kill_forget", "kill_rekey"),
)
HARMS = "lost", "doubled", "restored", "traces"


class Daemon:
    """The parts of a daemon that write."""

    def __init__(self, settings):
        self.settings, self.health = settings, Health()
        self.database = Database(settings, patience=2)
        self.archiver = Archiver(settings, self.database, Journal(settings), self.health)
        self.predictor = new_predictor(settings, RuleBook())
        (state := StateDir(settings)).prepared(Kind.COUNTERS)
        self.checkpoint = Checkpoint(state, self.database, self.predictor, {}, self.health)
        self.checkpoint.restore(settings, self.database.state().era)

    def step(self):
        """Says whether it has caught up."""
        self.archiver._not_before.clear()
        self.archiver._retry_at = 0
        self.archiver.step()
        with suppress(StoreError):
            asyncio.run(self.checkpoint.save(self.settings, self.database.state().era, last=True))
        return not self.health.failures

    def reload(self, settings):
        self.settings = self.archiver.settings = settings
        self.predictor.reconfigure(settings)

    def stop(self):
        self.database.__exit__()
        for file in self.archiver._held.files():
            file.close()


class World:
    """`ours` is a folder on `disk`, which is small enough to fill."""

    def __init__(self, seed, logs, disk, ours, database_url=None):
        self.chance, self.disk, self.ours = random.Random(seed), disk, ours
        self.settings = Settings().changed(
            squid={"access_log": logs / "access.log"},
            database={"url": database_url or f"sqlite:///{ours}/history.db"},
            node={"state_dir": ours / "state", "name": "node"},
            mining={"min_support": 1, "min_pair_support": 1, "history": "off"},
            prefetch={"strategy": "budget"},
        )
        self.logs = Logs(self.settings.squid.access_log, self.chance, Journal(self.settings))
        self.done, self.harm, self.killed = [], Counter(), 0
        self._keys = (f"the secret key number {number}" for number in itertools.count())
        self._forgotten, self._optional, self._stored = set(), set(), Counter()
        self._suppressed_until, self._secrets = {}, []
        # No row began before the first time; rows before the second may have been pruned.
        self._pruned_before = self._maybe_pruned_before = 0.0
        self._backup = None
        self._observed = 0
        self.daemon = Daemon(self.settings)

    def run(self, faults):
        """Stops at the first harm."""
        with closing(self.logs), mock.patch("prefetchd.store.sqlite_file._SETTLING", 0):
            self.logs.traffic()
            self.train()
            while len(self.done) < faults and not self.harm:
                self.done.append(name := self.chance.choice(LOG_FAULTS + OUR_FAULTS))
                getattr(self.logs if name in LOG_FAULTS else self, name)()
                self._check()
                for ordinary, often in ((self.logs.traffic, 0.7), (self.read, 0.5), (self.train, 0.05)):
                    if self.chance.random() < often:
                        ordinary()
            if not self.harm:
                self.train()
                self._check_files()
        self.daemon.stop()

    def read(self):
        for each in self.logs.lines[self._observed :]:
            if each.number not in self._forgotten:
                address, user = each.person
                request = Request(each.time, 10, address, None, 200, 9, "GET", each.person.private_url, user)
                # As a live line too, so that the record of recent requests has it.
                self.daemon.predictor.observe(request, act=False)
                self.daemon.predictor.explain_requests().record_request(replace(request, time=time.time()))
        self._observed = len(self.logs.lines)
        self._may_prune(self.daemon.settings)
        self._check(complete=self.daemon.step())

    def train(self):
        self.logs.reopen()
        train(self.settings, [])
        self._stored.clear()
        self._pruned_before = self._maybe_pruned_before = None
        self._check(complete=True)

    def read_a_slice(self):
        """Before the lines are read in the log itself."""
        self.chance.choice([self.logs.rotate_by_numbers, self.logs.reopen])()
        self.logs.traffic()
        with Database(self.settings) as database:
            Ingester(database, self.settings).store_path(self.logs.slice_across_files())

    def forget(self, first_try=None):
        person = self.chance.choice(self.logs.people)
        name = self.chance.choice(person)

        def command():
            with Database(self.settings) as database:
                forget(database, self.settings, name)

        self._backup = None  # an older one would bring the client back, as the manual says
        theirs = {each.number for each in self.logs.lines if each.person == person}
        self._optional |= theirs
        if first_try:
            first_try(command)
            self.read()
        command()
        self._forgotten |= theirs
        self._suppressed_until[person] = max(each.time for each in self.logs.lines if not each.stray)
        self._check(complete=True)
        hashed = Pseudonyms(self.settings)
        secrets = [*person, hashed.address(person.address), hashed.user(person.user)]
        self._check_files(secrets)
        if self.chance.random() < 0.7:  # the others come back, and their new requests are stored
            self.logs.people[self.logs.people.index(person)] = self.logs.newcomer()
            self._secrets += secrets

    def change_history(self):
        self.settings = self.settings.changed(
            mining={"history": self.chance.choice(["4h", "9h", "1d", "off"])}
        )
        self.chance.choice([self.train, self.reload])()

    def reload(self):
        self.settings = self.settings.changed(prefetch={"strategy": self.chance.choice(["top", "budget"])})
        self.daemon.reload(self.settings)

    def restart(self):
        self.daemon.stop()
        self.daemon = Daemon(self.settings)

    def rename_node(self):
        """The daemon keeps the old name until it is given the new settings."""
        self.settings = self.settings.changed(node={"name": f"node{self.chance.randrange(3)}"})
        self.chance.choice([self.train, self.restart])()

    def change_key(self, first_try=None):
        """The daemon keeps the old key until its next reload."""
        self.read()
        had_key, self._backup = self.settings.privacy.client_key, None
        key = self.chance.choice([next(self._keys), next(self._keys), None])
        self.settings = self.settings.changed(privacy={"client_key": key})

        def command():
            with Database(self.settings) as database:
                rekey(database, self.settings, delete_hashed=True)

        if not had_key and self.chance.random() < 0.5:
            self.train()  # a first key needs no command
            return
        if first_try:
            first_try(command)
        command()
        self._check(complete=True)
        if key:
            self._check_files([person.address for person in (self.logs.bystander, *self.logs.people)])

    def wrong_key(self):
        if self.settings.privacy.client_key:
            wrong = self.settings.changed(
                privacy={"client_key": self.chance.choice([None, next(self._keys)])}
            )
            with pytest.raises(WrongKey):
                train(wrong, [])
            with Database(wrong) as database, pytest.raises(WrongKey):
                forget(database, wrong, self.logs.bystander.user)

    def restore(self):
        """Takes a backup, or puts one in the place of the running daemon's file."""
        if not (path := self.settings.database.sqlite_path):
            self.restart()
        elif self._backup is None:
            with closing(sqlite3.connect(path)) as connection:
                self._backup = connection.serialize(), self._pruned_before, self._maybe_pruned_before
        else:
            if self.daemon.settings.privacy != self.settings.privacy:
                self.reload()  # or it would give its old key to the backup, as a first key
            self.daemon.step()
            data, self._pruned_before, self._maybe_pruned_before = self._backup
            path.with_suffix(".new").write_bytes(data)
            path.with_suffix(".new").replace(path)
            self._stored.clear()
            self.daemon.step()
            self.read()

    def full_disk(self):
        def on_a_full_disk(command):
            filler = fill(self.disk)
            try:
                with suppress(StoreError, OSError):
                    command()
            finally:
                filler.unlink()

        self.logs.traffic()
        self.logs.reopen()
        self._unfinished_training()
        match self.chance.randrange(3):
            case 0:
                on_a_full_disk(self.daemon.step)
            case 1:
                on_a_full_disk(lambda: train(self.settings, []))
            case 2:
                self.forget(first_try=on_a_full_disk)

    def kill_train(self):
        self.logs.reopen()
        self._unfinished_training()
        self._killed(lambda: train(self.settings, []))

    def kill_daemon(self):
        self._killed(lambda: Daemon(self.settings).step())

    def kill_forget(self):
        self.forget(first_try=self._killed)

    def kill_rekey(self):
        self.change_key(first_try=self._killed)

    def _killed(self, command):
        """At a statement chosen among about as many as the command makes. Now and then it gets through."""
        self.daemon.stop()  # no connection may cross a fork
        left = self.chance.randrange(self.chance.choice([30, 60, 120]) + 2 * len(self.done))
        if not (child := os.fork()):
            statements = itertools.count()

            def die_in_time(*_):
                if next(statements) == left:
                    os.kill(os.getpid(), signal.SIGKILL)

            for event in ("before_cursor_execute", "commit"):
                sa.event.listen(sa.Engine, event, die_in_time)
            try:
                command()
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (0, -signal.SIGKILL)
        self.killed += code != 0
        self.daemon = Daemon(self.settings)
        while True:  # PostgreSQL takes a moment to see that its client has gone
            with suppress(Busy), self.daemon.database.training_lock():
                return

    def _unfinished_training(self):
        self._pruned_before = 0.0
        self._may_prune(self.settings)
        self._may_prune(self.daemon.settings)

    def _may_prune(self, settings):
        newest = max(each.time for each in self.logs.lines if not each.stray)
        self._maybe_pruned_before = max(self._maybe_pruned_before, _cutoff(newest, settings))

    def _check(self, complete=False):
        """A row may go only by pruning or `forget`. Once the log is read to its end, none may be missing."""
        with self.daemon.database.connection() as connection:
            stored = Counter(connection.scalars(sa.text("SELECT size FROM access_log")))
        lines = {each.number: each for each in self.logs.lines}
        if self._pruned_before is None:
            newest = max(lines[n].time for n in stored if n in lines and not lines[n].stray)
            self._pruned_before = self._maybe_pruned_before = _cutoff(newest, self.settings)
        written = Counter(each.number for each in self.logs.lines)
        # Identical lines on either side of a rotation can pass for copies, and then one row is enough.
        files = Counter(each.number for each in set(self.logs.lines))
        certain = Counter({number: count if files[number] == 1 else 1 for number, count in written.items()})
        due = certain if complete else certain & self._stored
        for number, each in lines.items():
            if number in self._forgotten or each.time < self._pruned_before:
                self.harm["restored"] += stored[number]
                continue
            self.harm["doubled"] += max(0, stored[number] - written[number])
            # After a step back of the clock, a forgotten client's new lines pass for old ones.
            optional = number in self._optional or each.time <= self._suppressed_until.get(each.person, 0)
            if not optional and each.time >= self._maybe_pruned_before:
                self.harm["lost"] += max(0, due[number] - stored[number])
        self.harm["restored"] += sum(stored[number] for number in stored.keys() - lines.keys())  # our own
        self.harm, self._stored = +self.harm, stored

    def _check_files(self, more=()):
        text = all_text(path for path in self.ours.rglob("*") if path.suffix != ".reserve")
        if not self.settings.database.sqlite_path:
            with self.daemon.database.connection() as connection:
                for table in sa.inspect(connection).get_table_names():
                    text += repr(connection.exec_driver_sql(f"SELECT * FROM {table}").all()).encode()
        self.harm += Counter(traces=sum(name.encode() in text for name in {*self._secrets, *more}))


def _cutoff(newest, settings):
    return round(newest - settings.mining.history, 3) if settings.mining.history else 0.0
