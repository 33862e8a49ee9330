"""From the stored history to its frequent URLs and pairs, reusing the tallies of unchanged days."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.files import private_directory
from prefetchd.mining.arrays import Array, places_in
from prefetchd.mining.spill import Workspace, regrouped
from prefetchd.mining.tally import Counting, Grouped, Tally, tally_day, tally_open_urls
from prefetchd.mining.totals import REQUEST_COST, Totals, add_up
from prefetchd.store import history
from prefetchd.store.database import Database
from prefetchd.training import tallies
from prefetchd.training.communities import rows_by_group
from prefetchd.training.days import Days

_TALLY = "tally1"
_RELABELLED_AT_ONCE = 50_000


class Frequent(NamedTuple):
    totals: Totals
    texts: list[str]  # of totals.urls
    transactions: int


class Counted(NamedTuple):
    everybody: Frequent
    groups: dict[str, Frequent]
    requests: int
    days_counted: int
    days_reused: int


def count_history(database: Database, settings: Settings, on_day: Callable[[int, int], None]) -> Counted:
    """Also brings each request's transaction_id up to date. The caller holds the training lock."""
    days = Days(settings, database.state().seed)
    scratch = settings.state_dir / "scratch"
    with days.locked(), database.reading() as connection:
        shutil.rmtree(scratch, ignore_errors=True)
        counter = _Counter(database, connection, days, settings, private_directory(scratch))
        try:
            return counter.count(on_day)
        except tallies.DamagedTally:
            days.keep_only(set())
            return counter.count(on_day)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


class _Counter:
    def __init__(
        self, database: Database, connection: sa.Connection, days: Days, settings: Settings, scratch: Path
    ) -> None:
        self._database = database
        self._connection = connection
        self._days = days
        self._settings = settings
        self._counting = Counting.of(settings)
        self._supports = settings.mining.min_support, settings.mining.min_pair_support
        self._workspace = Workspace(scratch, settings.mining.memory_limit)

    def count(self, on_day: Callable[[int, int], None]) -> Counted:
        digests = history.day_digests(self._connection)
        self._days.keep_only(set(digests))
        counted = 0
        for done, (day, digest) in enumerate(digests.items()):
            on_day(done, len(digests))
            self._days.refresh(self._connection, day, digest)
            stamp = repr((digest, self._counting))
            if not tallies.has_stamp(self._days.path(day, _TALLY), stamp):
                tallies.save(self._days.path(day, _TALLY), stamp, self._tally_day(day))
                counted += 1
        days = list(digests)
        everybody = self._add_up(self._open_rows(days), days, relabel=True)
        groups = {
            name: self._add_up(rows, [], relabel=False)
            for name, rows in rows_by_group(self._connection, self._days, days, self._settings)
        }
        requests = sum(count for count, _ in digests.values())
        return Counted(everybody, groups, requests, counted, len(digests) - counted)

    def _add_up(self, open_rows: Iterator[Array], tallied_days: list[int], *, relabel: bool) -> Frequent:
        open_path = self._workspace.directory / "open"
        open_groups: list[Path] = []
        tallies.save(open_path, "", self._tally_open(open_rows, open_groups, relabel))
        paths = [*(self._days.path(day, _TALLY) for day in tallied_days), open_path]

        def load(field: str) -> Iterator[tuple[Array, Array]]:
            return (entry for path in paths for entry in tallies.load(path, field))

        totals = add_up(load, map(_load_group, open_groups), self._counting, self._supports, self._workspace)
        texts = history.values_by_id(self._connection, "request_url", totals.urls["id"].tolist())
        return Frequent(totals, texts, sum(int(count) for _, count in load("transactions")))

    def _by_client(self, rows: Iterator[Array]) -> Iterator[Array]:
        return regrouped(rows, "client", self._workspace.capacity(REQUEST_COST), self._workspace.directory)

    def _tally_day(self, day: int) -> Iterator[Tally]:
        for rows in self._by_client(self._days.read(day)):
            tally, mislabelled = tally_day(rows, self._counting)
            self._relabel(mislabelled)
            yield tally

    def _tally_open(self, open_rows: Iterator[Array], saved: list[Path], relabel: bool) -> Iterator[Tally]:
        """Their pairs wait until the frequent URLs are known, so each group is kept in a file in `saved`."""
        for rows in self._by_client(open_rows):
            grouped = Grouped.of(rows, self._counting.gap_ms)
            if relabel:
                self._relabel(grouped.mislabelled())
            saved.append(self._workspace.directory / f"group-{len(saved)}")
            with saved[-1].open("wb") as file:
                for array in grouped:
                    np.save(file, array)
            yield tally_open_urls(grouped, self._counting)

    def _open_rows(self, days: list[int]) -> Iterator[Array]:
        for day in days:
            ids = np.sort(
                np.concatenate([i for _, i in tallies.load(self._days.path(day, _TALLY), "open_ids")])
            )
            for rows in self._days.read(day):
                first, end = np.searchsorted(ids, [rows["id"][0], rows["id"][-1] + 1])
                places = places_in(rows["id"].copy(), ids[first:end])
                yield rows.take(places[places >= 0])

    def _relabel(self, rows: Array) -> None:
        rows = rows.take(np.argsort(rows["id"]))
        for first in range(0, len(rows), _RELABELLED_AT_ONCE):
            part = rows[first : first + _RELABELLED_AT_ONCE]
            history.set_transactions(self._database, part["id"].tolist(), part["transaction"].tolist())
            self._days.set_transactions(part)


def _load_group(path: Path) -> Grouped:
    with path.open("rb") as file:
        return Grouped(np.load(file), np.load(file))
