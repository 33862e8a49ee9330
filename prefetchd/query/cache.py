"""Mined chunks on disk, within a budget.

A chunk's file is named for its first day and lies with that day's other files, so that it goes when training
prunes the day. It says itself what it was mined from: the index only serves the replacement policy.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path

from prefetchd.columns import Array
from prefetchd.config.query import QuerySettings
from prefetchd.files import append_private
from prefetchd.query import chunk_file
from prefetchd.query.chunk import UNKNOWN, Chunk
from prefetchd.query.chunk_file import ChunkHeader
from prefetchd.query.facts import Facts
from prefetchd.query.policies import POLICIES, Entries, Entry, age
from prefetchd.query.regions import Region
from prefetchd.store import paged

_KIND = "chunk3-"
# Mining for later may take 1/32 of the cache a chunk. In a small cache it would only push out what is in use.
_SHARE_FOR_LATER = 32
_BYTES_AN_ITEMSET = 8
_LONGEST_JOURNAL = 1 << 16

Scanned = tuple[Chunk, Array]  # and the count that each group needed


@dataclass
class Upkeep:
    stale: int = 0
    damaged: int = 0
    shrunk: int = 0
    evicted: int = 0
    unwritten: str | None = None  # why

    @property
    def short_of_room(self) -> bool:
        return bool(self.shrunk or self.evicted or self.unwritten)


class ChunkCache:
    """Hold the query lock throughout, and call `close` before releasing it."""

    def __init__(self, settings: QuerySettings, facts: Facts, directory: Path) -> None:
        self.upkeep = Upkeep()
        self._facts, self._budget, self._policy = facts, settings.cache_size, POLICIES[settings.policy]
        self._index, self._journal = directory / "index1", directory / "hits1"
        self._entries: Entries | None = None
        self._hits: list[str] = []
        self._fitted = False

    def get(self, region: Region) -> Chunk | None:
        days = self._facts.days_of(region)
        found = self._read(self._path(region, days)) if days else None
        return found[0] if found and found[1].stamp == self._facts.stamp(days) else None

    def scan(self, region: Region, needs_in: Callable[[Chunk], Array], max_size: int) -> Scanned | None:
        """The itemsets with the counts that `needs_in` asks of an outline, if all of them are guaranteed."""
        if not (days := self._facts.days_of(region)):
            return None
        try:
            with paged.opened(path := self._path(region, days)) as file:
                if ChunkHeader(*file.header).stamp == self._facts.stamp(days):
                    needs = needs_in(outline := chunk_file.outline(file))
                    if not outline.lacks(needs, max_size).any():
                        return chunk_file.scan(file, outline, needs, max_size), needs
        except paged.Unreadable:
            self._discard(path)
        return None

    def note_hit(self, region: Region, max_size: int) -> None:
        """Appending to a journal spares a query that only reads the cost of rewriting the index."""
        self._hits.append(f"{self._path(region, self._facts.days_of(region)).name} {max_size}\n")

    def put(self, chunk: Chunk, region: Region, digest: int, max_size: int) -> None:
        header = ChunkHeader(region, self._facts.stamp(days := self._facts.days_of(region)), digest)
        name, entries = self._path(region, days).name, self._current_entries()
        packed = chunk_file.pack(chunk, header)
        self._describe(name, chunk, len(packed)).touch(max_size)
        changed = {name: (chunk, header, packed)}
        if sum(entry.size for entry in entries.values()) > self._budget:
            age(entries)
        self._make_room(name, changed)

    @property
    def spare_itemsets(self) -> int:
        return self._budget // _SHARE_FOR_LATER // _BYTES_AN_ITEMSET

    def affords(self, transactions: int) -> bool:
        """Whether mining so many for later would take a small part of the cache, to judge by its chunks."""
        entries = self._current_entries().values()
        size, mined = sum(entry.size for entry in entries), sum(entry.benefit for entry in entries)
        return transactions * size <= mined * self._budget // _SHARE_FOR_LATER

    def fit(self) -> None:
        """Keep to a budget that was lowered."""
        if not self._fitted:
            self._make_room("", {})
            self._fitted = True

    def sweep(self) -> None:
        """Delete the chunks whose transactions have changed, and no others."""
        for path in list(self._facts.files.directory.glob("[0-9]*.chunk*")):
            if _KIND not in path.name:  # another release's: it may hold what was forgotten
                path.unlink(missing_ok=True)
                continue
            try:
                region, stamp, digest = ChunkHeader.from_json(paged.read(path, sections=0)[0])
            except paged.Unreadable:
                self._discard(path)
                continue
            days = self._facts.days_of(region)
            in_place = bool(days) and path == self._path(region, days)
            if in_place and stamp == self._facts.stamp(days):
                continue
            intact = days and region.grouping(self._facts.columns(days)).digest == digest
            whole = self._read(path) if intact else None
            path.unlink(missing_ok=True)
            if whole:
                header = ChunkHeader(region, self._facts.stamp(days), digest)
                self._write(self._path(region, days), chunk_file.pack(whole[0], header))
            else:
                self.upkeep.stale += 1
        for draft in self._facts.files.directory.glob(f".*.{_KIND}*"):
            draft.unlink(missing_ok=True)  # of a query that was killed

    def close(self) -> None:
        with suppress(OSError):  # a full disk costs the policy its memory, and nothing else
            if self._hits:
                length = append_private(self._journal, "".join(self._hits).encode())
                self._hits.clear()
                if length > _LONGEST_JOURNAL:
                    self._current_entries()
            if self._entries is not None:
                entries = [(name, astuple(entry)) for name, entry in self._current_entries().items()]
                paged.write(self._index, paged.pack(entries))
        self._entries = None

    def _make_room(self, incoming: str, changed: dict[str, tuple[Chunk, ChunkHeader, bytes]]) -> None:
        entries, folder = self._current_entries(), self._facts.files.directory
        while (excess := sum(entry.size for entry in entries.values()) - self._budget) > 0:
            name, size, partly = self._policy(entries, incoming, self._budget)
            held = changed.pop(name, None) or (self._read(folder / name) if size else None)
            if held and size and (smaller := held[0].shrunk(size, excess if partly else None)):
                packed = chunk_file.pack(smaller, held[1])
                changed[name] = smaller, held[1], packed
                self._describe(name, smaller, len(packed))
                self.upkeep.shrunk += 1
            else:
                del entries[name]
                (folder / name).unlink(missing_ok=True)
                self.upkeep.evicted += 1
        for name in sorted(changed, key=lambda name: name == incoming):
            self._write(folder / name, changed[name][2])

    def _describe(self, name: str, chunk: Chunk, size: int) -> Entry:
        """Record what a chunk now holds. Its counters carry over."""
        assert self._entries is not None
        benefit = int(chunk.totals[chunk.buckets[0].guaranteed < UNKNOWN].sum()) + 1
        supports = [chunk.guaranteed_support(at + 1) for at in range(len(chunk.buckets))]
        entry = Entry(size, benefit, [bucket.size_on_disk for bucket in chunk.buckets], supports)
        if before := self._entries.get(name):
            counters = (before.counters + [0] * len(supports))[: len(supports)]
            entry = replace(entry, weight=before.weight, counters=counters)
        else:
            entry.touch(0)
        self._entries[name] = entry
        return entry

    def _current_entries(self) -> Entries:
        """The index, put right where the files disagree, with the hits since it was written."""
        if self._entries is None:
            self._entries = {}
            with suppress(paged.Unreadable):
                self._entries = {name: Entry(*entry) for name, entry in paged.read(self._index)[0]}
            self._reconcile(self._entries)
            with suppress(OSError):
                self._hits[:0] = self._journal.read_text(errors="replace").splitlines()
                self._journal.unlink()
        for line in self._hits:
            name, _, size = line.partition(" ")
            if name in self._entries:
                with suppress(ValueError):
                    self._entries[name].touch(int(size))
        self._hits.clear()
        return self._entries

    def _reconcile(self, entries: Entries) -> None:
        sizes = {}
        for file in os.scandir(self._facts.files.directory):
            if _KIND in file.name and not file.name.startswith("."):
                with suppress(FileNotFoundError):
                    sizes[file.name] = file.stat().st_size
        for name in entries.keys() - sizes.keys():
            del entries[name]
        for name, size in sorted(sizes.items()):
            if name in entries and entries[name].size == size:
                continue
            if found := self._read(self._facts.files.directory / name):
                self._describe(name, found[0], size)
            else:
                entries.pop(name, None)

    def _path(self, region: Region, days: list[int]) -> Path:
        return self._facts.files.path(days[0], _KIND + region.key)

    def _read(self, path: Path) -> tuple[Chunk, ChunkHeader] | None:
        try:
            with paged.opened(path) as file:
                return chunk_file.whole(file), ChunkHeader.from_json(file.header)
        except paged.Unreadable:
            self._discard(path)
            return None

    def _discard(self, unreadable: Path) -> None:
        with suppress(OSError):
            unreadable.unlink()
            self.upkeep.damaged += 1

    def _write(self, path: Path, packed: bytes) -> None:
        try:
            paged.write(path, packed)
        except OSError as error:
            self.upkeep.unwritten = error.strerror
