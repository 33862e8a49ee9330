"""Mining the groups of a region into a chunk."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import Array
from prefetchd.mining.arrays import encode, run_starts
from prefetchd.mining.baskets import Baskets, batches, row_keys
from prefetchd.mining.itemsets import frequent_itemsets
from prefetchd.mining.itemsets_rules import rules_from
from prefetchd.query.chunk import UNKNOWN, Bucket, Chunk, Labels
from prefetchd.query.dimensions import NAMED, names_of
from prefetchd.query.fact_days import HASH_MULTIPLIER, FactRows
from prefetchd.query.facts import Facts
from prefetchd.query.regions import Grouping, Region
from prefetchd.store import history
from prefetchd.store.groups import ClientGroups

_ENTRIES_A_CALL = 1 << 16


class _Unsorted(NamedTuple):
    """Itemsets of one size in no order. Items are places in the fact table's URLs."""

    groups: Array
    counts: Array
    items: Array
    head_counts: Array

    def take(self, rows: Array) -> "_Unsorted":
        return _Unsorted(*(column.take(rows, axis=0) for column in self))


class RegionMiner(NamedTuple):
    connection: sa.Connection
    client_groups: ClientGroups
    region: Region
    rows: FactRows
    grouping: Grouping

    @classmethod
    def of(cls, connection: sa.Connection, facts: Facts, region: Region) -> "RegionMiner":
        rows = facts.rows(facts.days_of(region))
        return cls(connection, facts.groups, region, rows, region.grouping(rows.columns))

    def mine_chunk(self, needs: Array, cap: int, min_confidence: float | None = None) -> Chunk:
        """The itemsets that reach the count in `needs`: a row for each size from 1, a column for each group.

        A larger size may need more, but never less. UNKNOWN leaves a group out.
        With `min_confidence`, only those that give a rule: enough for one answer, but not for the cache.
        Raises TooManyItemsets if all groups together have more than `cap`.
        """
        found = [[_Unsorted(*Bucket.empty(size, 0)[2:])] for size in range(1, len(needs) + 1)]
        for by_size, baskets, group_of, place_of in self._batches(needs):
            for need in sorted(set(by_size) - {UNKNOWN}):
                done = by_size.index(need)
                levels = frequent_itemsets(baskets, need, done + by_size.count(need), cap)
                cap -= sum(len(level.counts) for level in levels[done:])
                rules = rules_from(levels[max(done - 1, 0) :], 0)
                for size, (items, counts) in enumerate(levels[done:], done + 1):
                    groups = group_of[items[:, 0]]
                    heads = rules.pop(0).head_counts if size > 1 else self.grouping.totals[groups]
                    part = _Unsorted(groups, counts, place_of[items], heads.reshape(-1, size))
                    if min_confidence is not None:
                        useful = (counts / part.head_counts.min(axis=1) >= min_confidence) & (size > 1)
                        part = part.take(np.flatnonzero(useful))
                    found[size - 1].append(part)
        joined = [
            _Unsorted(*(np.concatenate(columns, dtype=np.int32) for columns in zip(*parts, strict=True)))
            for parts in found
        ]
        urls, ranks = self._urls(np.concatenate([part.items.ravel() for part in joined]))
        buckets = [_in_order(part, ranks, need) for part, need in zip(joined, needs, strict=True)]
        return Chunk.of(self.grouping.members, self.grouping.totals, buckets, urls, self._labels(needs[0]))

    def _batches(self, needs: Array) -> Iterator[tuple[list[int], Baskets, Array, Array]]:
        """Groups that need the same counts are mined in one call, each with items of its own.

        Gives those counts, the baskets, and for each item its group and its place in the fact table's URLs.
        """
        rows, group_of, totals = self.grouping.rows, self.grouping.group_of, self.grouping.totals
        everything = Baskets(self.rows.offsets, self.rows.items)
        lengths = np.bincount(group_of, np.diff(everything.offsets)[rows], len(totals)).astype(np.int64)
        by_group, firsts = group_of.argsort(kind="stable"), np.append(0, totals.cumsum())
        # A group's transactions are listed just as a basket's items are.
        transactions_of = Baskets(firsts, rows[by_group])
        alike_groups: dict[tuple[int, ...], list[int]] = {}
        for group, by_size in enumerate(map(tuple, needs.T.tolist())):
            if by_size[0] <= totals[group]:
                alike_groups.setdefault(by_size, []).append(group)
        for by_size, numbers in alike_groups.items():
            alike = np.array(numbers)
            for low, high in batches(lengths[alike], _ENTRIES_A_CALL):
                groups = alike[low:high]
                offsets, places = everything.take(transactions_of.take(groups).items)
                keys = self.rows.url_keys.take(places)
                if len(groups) > 1:
                    keys += (groups.astype(np.uint64) * HASH_MULTIPLIER).repeat(lengths[groups])
                kept, items = _possibly_frequent(keys, by_size[0])
                entry_of = np.zeros(items.max(initial=-1) + 1, np.int64)
                entry_of[items] = kept
                owners = groups[lengths[groups].cumsum().searchsorted(entry_of, "right")]
                yield list(by_size), Baskets(kept.searchsorted(offsets), items), owners, places[entry_of]

    def _urls(self, places: Array) -> tuple[list[str], Array]:
        """The sorted text of the URLs at `places`, and for each place of the fact table its rank there."""
        used = np.zeros(len(self.rows.url_keys), bool)
        used[places] = True
        keys, codes = encode(self.rows.url_keys[used])
        ids = np.zeros(len(keys), np.int64)
        ids[codes] = self.rows.url_ids[used]
        texts = history.values_by_id(self.connection, "request_url", ids.tolist())
        order = sorted(range(len(texts)), key=texts.__getitem__)
        ranks = np.zeros(len(used), np.int32)
        ranks[used] = np.argsort(order)[codes]
        return [texts[at] for at in order], ranks

    def _labels(self, needs: Array) -> Labels:
        mined = np.flatnonzero(needs < UNKNOWN)
        named = [dimension for dimension in self.region.dimensions if dimension in NAMED]
        ids = self.grouping.first_ids[mined].tolist()
        names = names_of(self.connection, ids, self.client_groups, named) if named else {}
        labels: Labels = [None] * len(needs)
        for place, group in enumerate(mined.tolist()):
            labels[group] = [names[dimension][place] for dimension in named]
        return labels


def _possibly_frequent(keys: Array, need: int) -> tuple[Array, Array]:
    """The entries whose key may occur `need` times, and a small number for each one's key.

    Counting a few bits of each hash rules out most, and numbers the rest but for the few that collide.
    """
    slots = (keys >> np.uint64(64 - min(len(keys).bit_length() + 1, 18))).view(np.int64)
    full = np.bincount(slots) >= need
    kept = np.flatnonzero(full.take(slots))
    numbers, keys = (full.cumsum(dtype=np.int32) - 1).take(slots.take(kept)), keys.take(kept)
    holders = np.zeros(np.count_nonzero(full), np.uint64)
    holders[numbers] = keys
    collided = np.flatnonzero(holders.take(numbers) != keys)
    numbers[collided] = len(holders) + encode(keys[collided])[1]
    return kept, numbers


def _in_order(found: _Unsorted, ranks: Array, guaranteed: Array) -> Bucket:
    """By the URLs' text and not by their hashes, which differ from one database to the next."""
    items = ranks.take(found.items)
    by_url = items.argsort(axis=1)
    items, heads = (np.take_along_axis(table, by_url, axis=1) for table in (items, found.head_counts))
    order = row_keys(
        np.column_stack([found.groups, found.counts.max(initial=0) - found.counts, items])
    ).argsort()
    groups, counts = found.groups.take(order), found.counts.take(order)
    firsts = np.flatnonzero(run_starts(groups) | run_starts(counts))
    tables = (table.take(order, axis=0) for table in (items, heads))
    return Bucket(guaranteed, groups[firsts], counts[firsts], np.diff(firsts, append=len(order)), *tables)
