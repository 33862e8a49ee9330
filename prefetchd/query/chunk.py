"""The mined itemsets of one region: what the cache stores, and what an answer is read from."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prefetchd.mining.arrays import Array, distinct
from prefetchd.query.dimensions import FOREVER

UNKNOWN = FOREVER  # the guaranteed count of a group that was not mined

Labels = list[list[str | None] | None]


class Bucket(NamedTuple):
    """Itemsets of one size with their count in each group, sorted by group, falling count and URLs."""

    guaranteed: Array  # for each group: every itemset with this count or more is here
    groups: Array
    counts: Array
    items: Array  # a row of places in the chunk's URLs
    head_counts: Array  # the count of the itemset without each item, so that a rule needs no search

    def take(self, places: Array) -> "Bucket":
        return Bucket(self.guaranteed, *(column.take(places, axis=0) for column in self[1:]))

    def reaching(self, needs: Array) -> Array:
        """True for the itemsets that have the count that their group needs."""
        edges = self.groups.searchsorted(np.arange(len(needs) + 1, dtype=self.groups.dtype))
        # "More than one less" lets UNKNOWN be clipped to the largest count that the narrow type holds.
        too_few = np.minimum(needs - 1, (1 << 8 * self.counts.itemsize) - 1).astype(self.counts.dtype)
        result: Array = self.counts > too_few.repeat(edges[1:] - edges[:-1])
        return result

    @classmethod
    def empty(cls, size: int, groups: int) -> "Bucket":
        column, table = np.zeros(0, np.int32), np.zeros((0, size), np.int32)
        return cls(np.full(groups, UNKNOWN), column, column, table, table)

    @property
    def size_on_disk(self) -> int:
        return sum(column.nbytes for column in self[1:])


class Chunk(NamedTuple):
    """`members` and `totals` are bucket 0: every group of the region, and its number of transactions."""

    members: Array
    totals: Array
    buckets: list[Bucket]  # of size 1, 2, ...
    text: Array  # JSON: the sorted URLs, and the names of each mined group. Only output needs it decoded.

    @classmethod
    def of(
        cls, members: Array, totals: Array, buckets: list[Bucket], urls: list[str], labels: Labels
    ) -> "Chunk":
        # The narrowest types that fit: the time to answer from the cache is mostly the time to read it.
        group, count, url = map(np.min_scalar_type, (len(totals), int(totals.max(initial=0)), len(urls)))
        kinds = group, count, url, count
        buckets = [
            Bucket(b.guaranteed, *(column.astype(kind) for column, kind in zip(b[1:], kinds, strict=True)))
            for b in buckets
        ]
        return cls(members, totals, buckets, np.frombuffer(json.dumps([urls, labels]).encode(), np.uint8))

    def decoded(self) -> tuple[list[str], Labels]:
        urls, labels = json.loads(self.text.tobytes())
        return urls, labels

    def to_sections(self) -> list[Sequence[Array]]:
        return [(self.members, self.totals, self.text), *self.buckets]

    @classmethod
    def from_sections(cls, sections: list[list[Array]]) -> "Chunk":
        (members, totals, text), *buckets = sections
        return cls(members, totals, [Bucket(*columns) for columns in buckets], text)

    def lacks(self, needs: Array, max_size: int) -> Array:
        """The groups for which some bucket does not guarantee the count that is needed."""
        lacking: Array = needs < (UNKNOWN if len(self.buckets) < max_size else 0)
        for bucket in self.buckets[:max_size]:
            lacking |= needs < bucket.guaranteed
        return lacking

    def guaranteed_support(self, size: int) -> float:
        """The mean over the mined groups, as a share of their transactions."""
        guaranteed = self.buckets[size - 1].guaranteed
        mined = guaranteed < UNKNOWN
        return float(np.minimum(guaranteed[mined] / self.totals[mined], 1).mean()) if mined.any() else 1.0

    def merged(self, other: "Chunk") -> "Chunk":
        """For each size and group, whichever of two chunks of one region guarantees more."""
        (my_urls, my_labels), (their_urls, their_labels) = self.decoded(), other.decoded()
        urls = sorted({*my_urls, *their_urls})
        place = {url: number for number, url in enumerate(urls)}
        moves = [np.array([place[url] for url in some], np.int32) for some in (my_urls, their_urls)]
        buckets = []
        for size in range(1, max(len(self.buckets), len(other.buckets)) + 1):
            mine, theirs = (
                chunk.buckets[size - 1]
                if size <= len(chunk.buckets)
                else Bucket.empty(size, len(self.totals))
                for chunk in (self, other)
            )
            better = theirs.guaranteed < mine.guaranteed
            parts = [
                bucket._replace(items=move[bucket.items]).take(np.flatnonzero(kept[bucket.groups]))
                for bucket, move, kept in zip((mine, theirs), moves, (~better, better), strict=True)
            ]
            columns = map(np.concatenate, zip(parts[0][1:], parts[1][1:], strict=True))
            both = Bucket(np.minimum(mine.guaranteed, theirs.guaranteed), *columns)
            buckets.append(both.take(both.groups.argsort(kind="stable")))
        labels = [
            ours if ours is not None else rest for ours, rest in zip(my_labels, their_labels, strict=True)
        ]
        return Chunk.of(self.members, self.totals, buckets, urls, labels)

    def shrunk(self, size: int, excess: int) -> "Chunk | None":
        """Without `excess` bytes or more of one bucket's least supported itemsets. None if no rule is left.

        Larger itemsets of that support go too: no query could use them without this bucket.
        """
        bucket = self.buckets[size - 1]
        if excess >= bucket.size_on_disk:
            buckets = self.buckets[: size - 1]
        else:
            dropped = excess * len(bucket.counts) // bucket.size_on_disk
            last = np.argpartition(bucket.counts / self.totals[bucket.groups], dropped)[dropped]
            least = self.totals * int(bucket.counts[last]) // self.totals[bucket.groups[last]] + 1
            buckets = self.buckets[: size - 1] + [
                larger._replace(guaranteed=np.maximum(larger.guaranteed, least)).take(
                    np.flatnonzero(larger.counts >= least[larger.groups])
                )
                for larger in self.buckets[size - 1 :]
            ]
        if len(buckets) < 2:
            return None
        urls, labels = self.decoded()
        used = distinct(np.concatenate([bucket.items.ravel() for bucket in buckets]))
        moves = np.zeros(len(urls), np.int32)
        moves[used] = np.arange(len(used))
        buckets = [bucket._replace(items=moves[bucket.items]) for bucket in buckets]
        return Chunk.of(self.members, self.totals, buckets, [urls[at] for at in used.tolist()], labels)
