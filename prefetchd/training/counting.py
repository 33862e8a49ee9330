"""From the stored history to its frequent URLs and pairs, reusing the tallies of unchanged days."""

import shutil
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.files import private_directory
from prefetchd.mining import pauses
from prefetchd.mining.arrays import places_in
from prefetchd.mining.frequent import REQUEST_COST, add_up
from prefetchd.mining.spill import Workspace, regrouped
from prefetchd.mining.tally import Counting, Grouped, Span, Tally, tally_open_urls, tally_span
from prefetchd.mining.transactions import text_keys
from prefetchd.state.directory import Kind, StateDir
from prefetchd.store import history, paged, rules
from prefetchd.store.database import Database
from prefetchd.store.days import ROWS, Days
from prefetchd.training import tallies
from prefetchd.training.derive import NamedSets, read_in_parts
from prefetchd.training.group_history import rows_by_group

_DAY, _EVENING, _MORNING = "day1", "evening1", "morning1"
_RELABELLED_AT_ONCE = 50_000


class Counted(NamedTuple):
    everybody: NamedSets
    groups: dict[str, NamedSets]
    requests: int
    days_counted: int
    days_reused: int
    gap_ms: int


def count_history(database: Database, settings: Settings, on_day: Callable[[int, int], None]) -> Counted:
    """Also brings each request's transaction_id up to date. The caller holds the training lock."""
    days = Days(settings, database.state().seed)
    scratch = StateDir(settings).path(Kind.SCRATCH)
    with days.locked(), database.reading() as connection:
        shutil.rmtree(scratch, ignore_errors=True)
        counter = _HistoryCounter(database, connection, days, settings, private_directory(scratch))
        try:
            return counter.count(on_day)
        except paged.Unreadable:
            days.keep_only(set())
            return counter.count(on_day)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


class _HistoryCounter:
    def __init__(
        self, database: Database, connection: sa.Connection, days: Days, settings: Settings, scratch: Path
    ) -> None:
        self._database = database
        self._connection = connection
        self._days = days
        self._settings = settings
        self._one_at_the_database = threading.Lock()
        self._supports = settings.mining.min_support, settings.mining.min_pair_support
        self._workspace = Workspace(scratch, settings.mining.memory_limit)

    def count(self, on_day: Callable[[int, int], None]) -> Counted:
        self._digests = digests = self._days.digests(self._connection)
        self._refreshed: set[int] = set()
        self._days.keep_only(set(digests))
        self._counting = Counting.of(self._settings, self._find_gap())
        nights = sorted({*digests, *(day + 1 for day in digests)})
        counted = self._tally_all(nights, on_day)
        paths = [*(self._days.path(day, _DAY) for day in digests), *map(self._night_path, nights)]
        left = (
            rows
            for day in digests
            for rows in self._left_open(day, self._night_path(day), self._night_path(day + 1))
        )
        everybody = self._add_up(left, paths, relabel=True)
        groups = {
            name: self._add_up(rows, [], relabel=False)
            for name, rows in rows_by_group(self._connection, self._every_row, self._settings)
        }
        requests = sum(count for count, _ in digests.values())
        return Counted(everybody, groups, requests, counted, len(digests) - counted, self._counting.gap_ms)

    def _find_gap(self) -> int | None:
        if self._settings.transactions.gap != "auto":
            return None
        rows = pauses.newest_rows(map(self._rows, sorted(self._digests, reverse=True)))
        gap_ms = pauses.gap_ms_for(self._settings, rows["client"], rows["url"], rows["start_ms"])
        self._days.save_gap(gap_ms)
        return gap_ms

    def _tally_all(self, nights: list[int], on_day: Callable[[int, int], None]) -> int:
        """Returns how many days had to be counted."""
        counted = 0
        # numpy lets go of the interpreter while it sorts, so a second thread is a second core.
        threads = ThreadPoolExecutor(2)
        try:
            for done, was_counted in enumerate(threads.map(self._tally_day, self._digests), 1):
                counted += was_counted
                on_day(done, len(self._digests))
            list(threads.map(self._tally_night, nights))
        finally:
            threads.shutdown(cancel_futures=True)
        return counted

    def _add_up(self, open_rows: Iterator[Array], tallied: list[Path], *, relabel: bool) -> NamedSets:
        open_path = self._workspace.directory / "open"
        open_groups: list[Path] = []
        tallies.save(open_path, "", self._tally_open(open_rows, open_groups, relabel))
        paths = [*tallied, open_path]

        def load(*fields: str) -> Iterator[list[Array]]:
            return (entry for path in paths for entry in tallies.load(path, *fields))

        frequent = add_up(
            load, map(_load_group, open_groups), self._counting, self._supports, self._workspace
        )
        in_parts = read_in_parts(frequent.urls, history.partial_urls(self._connection), self._days.seed)
        return NamedSets(frequent, self._texts(frequent.urls), in_parts)

    def _texts(self, urls: Array) -> list[str]:
        """Most were frequent last time too, which spares looking for each somewhere in the history."""
        published = np.array(rules.frequent_urls(self._connection), object)
        places = places_in(urls["key"].copy(), text_keys(published, self._days.seed))
        texts, new = np.empty(len(urls), object), np.ones(len(urls), bool)
        texts[places[places >= 0]], new[places[places >= 0]] = published[places >= 0], False
        texts[new] = history.values_by_id(self._connection, "request_url", urls["id"][new].tolist())
        found: list[str] = texts.tolist()
        return found

    def _by_client(self, rows: Iterator[Array]) -> Iterator[Array]:
        return regrouped(rows, "client", self._workspace.capacity(REQUEST_COST), self._workspace.directory)

    def _tally_day(self, day: int) -> bool:
        span = Span.of_day(day, self._counting.gap_ms)
        return self._tally(self._days.path(day, _DAY), [day], span, self._rows(day))

    def _tally_night(self, day: int) -> bool:
        around = [each for each in (day - 1, day) if each in self._digests]
        rows = (rows for each in around for rows in self._left_open(each, self._days.path(each, _DAY)))
        return self._tally(self._night_path(day), around, Span.of_night(day, self._counting.gap_ms), rows)

    def _night_path(self, day: int) -> Path:
        """The night that begins `day` is filed under a day that has requests, and is deleted with it."""
        return (
            self._days.path(day - 1, _EVENING) if day - 1 in self._digests else self._days.path(day, _MORNING)
        )

    def _tally(self, path: Path, days: list[int], span: Span, rows: Iterator[Array]) -> bool:
        """Returns whether it had to count: `rows` is not touched if the saved tally still holds."""
        stamp = repr(([self._digests[day] for day in days], self._counting, ROWS))
        if tallies.has_stamp(path, stamp):
            return False

        def parts() -> Iterator[Tally]:
            for some in self._by_client(rows):
                counted, mislabelled = tally_span(some, span, self._counting)
                self._relabel(mislabelled)
                yield from counted

        tallies.save(path, stamp, parts())
        return True

    def _tally_open(self, open_rows: Iterator[Array], saved: list[Path], relabel: bool) -> Iterator[Tally]:
        """Their pairs wait until the frequent URLs are known, so each group is kept in a file in `saved`."""
        for rows in self._by_client(open_rows):
            grouped = Grouped.of(rows, self._counting.gap_ms)
            if relabel:
                self._relabel(grouped.mislabelled())
            saved.append(self._workspace.directory / f"group-{len(saved)}")
            with saved[-1].open("wb") as file:
                for array in (grouped.rows, grouped.numbers):
                    np.save(file, array)
            yield from tally_open_urls(grouped, self._counting)

    def _rows(self, day: int) -> Iterator[Array]:
        with self._one_at_the_database:
            if day not in self._refreshed:
                self._days.refresh(self._connection, day, self._digests[day])
                self._refreshed.add(day)
        yield from self._days.read(day)

    def _every_row(self) -> Iterator[Array]:
        return (rows for day in self._digests for rows in self._rows(day))

    def _left_open(self, day: int, *paths: Path) -> Iterator[Array]:
        """The day's rows that each of these tallies left open."""
        ids = reduce(_common, (tallies.open_ids(path) for path in paths))
        for rows in self._rows(day) if len(ids) else ():
            first, end = np.searchsorted(ids, [rows["id"][0], rows["id"][-1] + 1])
            places = places_in(rows["id"].copy(), ids[first:end])
            yield rows.take(places[places >= 0])

    def _relabel(self, rows: Array) -> None:
        rows = rows.take(np.argsort(rows["id"]))
        for first in range(0, len(rows), _RELABELLED_AT_ONCE):
            part = rows[first : first + _RELABELLED_AT_ONCE]
            with self._one_at_the_database:
                history.set_transactions(self._database, part["id"].tolist(), part["transaction"].tolist())
            self._days.set_transactions(part)


def _load_group(path: Path) -> Grouped:
    with path.open("rb") as file:
        return Grouped(np.load(file), np.load(file))


def _common(ordered: Array, others: Array) -> Array:
    kept: Array = others[places_in(ordered, others) >= 0]
    return kept
