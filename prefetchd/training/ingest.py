"""Stores each line of a log once. `train` and the daemon both do it this way, even at the same time."""

import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO

from prefetchd.columns import RequestColumns
from prefetchd.config import Settings
from prefetchd.files import private_directory
from prefetchd.logs.cursor import Cursor, Replaced
from prefetchd.logs.formats import Parser
from prefetchd.logs.own import OwnLines
from prefetchd.logs.rotation import is_rotated, rotated_files
from prefetchd.model import PrefetchdError, Progress
from prefetchd.state.directory import StateDir
from prefetchd.state.journal import Journal
from prefetchd.store import sources
from prefetchd.store.database import Database, StoreError
from prefetchd.store.erasure import Forgotten
from prefetchd.store.keys import NodeKey, WrongKey
from prefetchd.store.rows import Rows, split_by_table
from prefetchd.store.sources import LogSource, Premises
from prefetchd.training.batches import Advanced, Batch, Batcher, Ended
from prefetchd.training.offload import in_child
from prefetchd.training.renaming import follow_new_name, node_that_stored

_WORTH_A_PROCESS = 2 << 20  # bytes
_BEYOND_A_LINE = 1 << 20  # bytes
_MOST_WARNINGS = 3
_STILL_WRITTEN = 5  # seconds
_GARBAGE = 20  # this many bad lines with no good one are a change of format, not an accident


class NothingParses(PrefetchdError):
    pass


@dataclass
class Stored:
    """What was new to the database."""

    lines: int = 0
    malformed: int = 0
    requests: int = 0
    warnings: list[str] = field(default_factory=list)


class Ingester:
    """`on_progress` may raise, to stop the work.

    `prepare` adds columns to learnable rows as they are read, which may be in another process. `complete`
    adds more once they have ids.
    """

    def __init__(
        self,
        database: Database,
        settings: Settings,
        *,
        batch: int = 28_000,
        may_fork: bool = False,
        stored: Stored | None = None,
        journal: Journal | None = None,
        prepare: Callable[[Rows], None] | None = None,
        complete: Callable[[Rows], None] | None = None,
        on_progress: Progress = lambda *_: None,
    ) -> None:
        self.stored = stored or Stored()
        self._database, self._settings = database, settings
        self._batch, self._on_progress = batch, on_progress
        self._prepare, self._complete = prepare, complete
        self._may_fork = may_fork
        self._journal = journal or Journal(settings)
        self._own = OwnLines(settings, self._journal)
        self._read_to: LogSource | None = None  # where `_own` has come
        self.key = NodeKey(settings)

    def store_configured_log(self, *, missing_ok: bool = False) -> None:
        """With its rotated files, of which a bad one is only worth a warning."""
        log = self._settings.squid.access_log
        rotated = rotated_files(log) if log.parent.is_dir() else []
        if not rotated and not log.exists() and not missing_ok:
            raise PrefetchdError(f"{log}: no such log. Set squid.access_log, or name a log file.")
        failures = []
        for path in rotated:
            try:
                self.store_path(path)
            except FileNotFoundError:
                continue  # rotated again meanwhile
            except (StoreError, WrongKey):
                raise
            except PrefetchdError as error:
                failures.append(error)
        if log.exists():
            self.store_path(log)
        if failures and len(failures) == len(rotated) and not (log.exists() and log.stat().st_size):
            raise failures[-1]
        self.stored.warnings += map(str, failures)

    def store_path(self, path: Path) -> None:
        with self._opened(path) as raw:
            status = os.fstat(raw.fileno())
            log = self._settings.squid.access_log
            live = log.exists() and os.path.samestat(status, log.stat())
            finished = not live or time.time() - status.st_mtime > _STILL_WRITTEN
            self.store_file(raw, "standard input" if str(path) == "-" else str(path), finished=finished)

    def store_file(self, raw: BinaryIO, name: str, *, finished: bool) -> None:
        """Unless the file is `finished` or packed, a last line with no newline is left for later."""
        while True:
            try:
                return self._store(raw, name, finished)
            except (sources.Overtaken, Replaced):
                continue

    def _store(self, raw: BinaryIO, name: str, finished: bool) -> None:
        status, node = os.fstat(raw.fileno()), self._settings.node_name
        path, log = Path(name).absolute(), self._settings.squid.access_log.absolute()
        live, rotated = path == log, is_rotated(path, log)
        cursor = Cursor(raw, name)
        signature = f"{cursor.head} {status.st_size} {status.st_mtime_ns}"
        if cursor.packed and sources.is_finished(self._database, node, signature):
            return
        premises, source = self._resume(cursor, ours=live or rotated)
        if source != self._read_to:
            # A pass takes each of our own lines once, and these may be lines that it has seen.
            self._own = OwnLines(self._settings, self._journal)
        self._read_to = None
        if not rotated:
            source = source._replace(live_path=str(log) if live else None)
        parser = Parser.of(self._settings)
        batcher = Batcher(cursor, parser, partial(self._to_rows, premises.forgotten))
        events = batcher.read(self._batch, finished=finished or cursor.packed)
        if self._may_fork and status.st_size - cursor.file_offset > _WORTH_A_PROCESS:
            events = in_child(events)
        moved = False
        with closing(events):
            for event in events:
                match event:
                    case Batch():
                        premises, source = self._commit(event, premises, source, live)
                        moved = True
                    case Advanced(offset):
                        self._on_progress(name, offset, status.st_size)
                    case Ended(malformed, diagnosis) if malformed:
                        if not moved and (source.id is None or malformed >= _GARBAGE):
                            raise NothingParses(f"{name}: {diagnosis}")
                        if moved and len(self.stored.warnings) < _MOST_WARNINGS:
                            self.stored.warnings.append(f"{name}: {diagnosis}")
        self._read_to = source
        if cursor.packed and source.id is not None:
            sources.mark_finished(self._database, source, signature)

    def _resume(self, cursor: Cursor, *, ours: bool) -> tuple[Premises, LogSource]:
        """Moves the cursor past what is stored of its file, and gives the source that the rest goes under."""
        premises = sources.read_premises(self._database, self.key, cursor.head)
        if not (source := cursor.resume(premises.known)):
            premises = self._premises_of_a_new_file(cursor, ours=ours)
            source = cursor.resume(premises.known) or LogSource(premises.key.node, cursor.head)
        if source.id and not source.live_path and sources.ends_with_another_copy(self._database, source):
            has_grown = cursor.read_lines(_BEYOND_A_LINE)
            source = cursor.resume([] if has_grown else [source]) or LogSource(source.node, cursor.head)
        return premises, source

    def _premises_of_a_new_file(self, cursor: Cursor, *, ours: bool) -> Premises:
        """It may be known under another name: this node's old one, or that of the node it was copied from."""
        key = self.key
        follow_new_name(self._database, self._settings.squid.access_log, key)
        if not ours and (node := node_that_stored(self._database, cursor, key.node)):
            key = NodeKey(self._settings.changed(node={"name": node}))
        return sources.read_premises(self._database, key, cursor.head)

    def _to_rows(self, forgotten: Forgotten, requests: RequestColumns) -> tuple[Rows, Rows, Rows]:
        pseudonyms = self.key.pseudonyms
        kept = forgotten.kept(requests.times, requests.requesters, pseudonyms)
        of_clients = ~self._own.which_are_ours(requests)
        learnable, failed, in_parts = split_by_table(requests, pseudonyms, kept & of_clients)
        if learnable and self._prepare:
            self._prepare(learnable)
        return learnable, failed, in_parts

    def _commit(
        self, batch: Batch, premises: Premises, source: LogSource, live: bool
    ) -> tuple[Premises, LogSource]:
        source = source._replace(
            position=batch.position,
            tail=batch.tail,
            first_time=min(source.first_time, batch.first_time),
            last_time=max(source.last_time, batch.last_time),
        )
        premises, source, count = sources.commit_lines(
            self._database,
            premises,
            source,
            batch.learnable,
            batch.failed,
            batch.partial,
            self._complete,
            live=live,
        )
        self.stored.requests += count
        self.stored.lines += batch.parsed + batch.malformed
        self.stored.malformed += batch.malformed
        return premises, source

    @contextmanager
    def _opened(self, path: Path) -> Iterator[BinaryIO]:
        with ExitStack() as stack:
            # Standard input gets an object of its own, since a child process closes `sys.stdin`.
            opened = os.fdopen(os.dup(sys.stdin.fileno()), "rb") if str(path) == "-" else path.open("rb")
            raw: BinaryIO = stack.enter_context(opened)
            if not stat.S_ISREG(os.fstat(raw.fileno()).st_mode):
                # Finding the stored position may take two passes, and a pipe allows one.
                directory = private_directory(StateDir(self._settings).root)
                copy = stack.enter_context(tempfile.TemporaryFile(dir=directory))
                shutil.copyfileobj(raw, copy)
                copy.flush()
                raw = copy
            yield raw
