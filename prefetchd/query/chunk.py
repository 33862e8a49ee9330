"""The mined itemsets of one region: what the cache stores, and what an answer is read from."""

import json
from typing import NamedTuple

import numpy as np
import zstandard

from prefetchd.columns import Array
from prefetchd.mining.baskets import ranges
from prefetchd.query.dimensions import FOREVER

UNKNOWN = FOREVER  # the guaranteed count of a group that was not mined

_JSON_OPENS = ord("[")

Labels = list[list[str | None] | None]


class Bucket(NamedTuple):
    """Itemsets of one size, sorted by group, falling count and URLs.

    Those of one group and count are a run. Support is judged a run at a time, and runs are few.
    """

    guaranteed: Array  # for each group: every itemset with this count or more is here
    groups: Array  # for each run
    counts: Array
    lengths: Array
    items: Array  # for each itemset: a row of places in the chunk's URLs
    head_counts: Array  # the count of the itemset without each item, so that a rule needs no search

    def take(self, runs: Array) -> "Bucket":
        lengths = self.lengths.astype(np.int64)
        rows = ranges((lengths.cumsum() - lengths)[runs], lengths[runs])
        tables = (table.take(rows, axis=0) for table in (self.items, self.head_counts))
        return Bucket(self.guaranteed, self.groups[runs], self.counts[runs], lengths[runs], *tables)

    def frequent(self, needs: Array) -> Array:
        """True for each run that has the count that its group needs."""
        reached: Array = self.counts >= needs.take(self.groups)
        return reached

    def rules(self, min_confidence: float) -> Array:
        """True for each item that is the descendant of a rule."""
        kind = self.head_counts.dtype
        limits = _commonest_heads(self.counts, min_confidence, (1 << 8 * kind.itemsize) - 1).astype(kind)
        # A column at a time: numpy is several times slower across rows this short.
        holds: Array = self.head_counts.T.copy() <= limits.repeat(self.lengths)
        return holds.T

    @classmethod
    def empty(cls, size: int, groups: int) -> "Bucket":
        column, table = np.zeros(0, np.int32), np.zeros((0, size), np.int32)
        return cls(np.full(groups, UNKNOWN), column, column, column, table, table)

    @property
    def size_on_disk(self) -> int:
        widest = max(self.items.itemsize, self.head_counts.itemsize)
        return sum(column.nbytes for column in self[1:4]) + 2 * self.items.size * widest


def _commonest_heads(counts: Array, min_confidence: float, most: int) -> Array:
    """For each count, the largest head count up to `most` for which count / head >= min_confidence."""
    # The quotient may be rounded across a whole number, so the division that defines confidence decides.
    heads = np.rint(counts / max(min_confidence, 0.5 / most))
    result: Array = np.minimum(heads - (counts / heads < min_confidence), most)
    return result


def _narrow(values: Array) -> Array:
    """The time to answer from the cache is mostly the time to read it."""
    return values.astype(np.min_scalar_type(int(values.max(initial=0))), copy=False)


class Chunk(NamedTuple):
    """`members` and `totals` are bucket 0: every group of the region, and its number of transactions."""

    members: Array
    totals: Array
    buckets: list[Bucket]  # of size 1, 2, ...
    text: Array  # JSON, compressed once stored: the sorted URLs, and the names of each mined group

    @classmethod
    def of(
        cls, members: Array, totals: Array, buckets: list[Bucket], urls: list[str], labels: Labels
    ) -> "Chunk":
        buckets = [Bucket(bucket.guaranteed, *map(_narrow, bucket[1:])) for bucket in buckets]
        return cls(members, totals, buckets, np.frombuffer(json.dumps([urls, labels]).encode(), np.uint8))

    def decoded(self) -> tuple[list[str], Labels]:
        text = self.text.tobytes()
        urls, labels = json.loads(text if self.text[0] == _JSON_OPENS else zstandard.decompress(text))
        return urls, labels

    def compressed_text(self) -> Array:
        if self.text[0] != _JSON_OPENS:
            return self.text
        return np.frombuffer(zstandard.compress(self.text.tobytes(), 1), np.uint8)

    def frequent(self, needs: Array, max_size: int) -> "Chunk":
        """Only the itemsets that a question asks for."""
        buckets = [bucket.take(np.flatnonzero(bucket.frequent(needs))) for bucket in self.buckets[:max_size]]
        return self._replace(buckets=buckets)

    def lacks(self, needs: Array, max_size: int) -> Array:
        """The groups for which some bucket does not guarantee the count that is needed."""
        lacking: Array = needs < (UNKNOWN if len(self.buckets) < max_size else 0)
        for bucket in self.buckets[:max_size]:
            lacking |= needs < bucket.guaranteed
        return lacking

    def short_of(self, needs: Array) -> Array:
        """What to mine so that `needs`, a row for each size, are guaranteed. In the same shape."""
        missing = needs.copy()
        for row, bucket in zip(missing, self.buckets, strict=False):
            row[row >= bucket.guaranteed] = UNKNOWN
        # The miner finds the smaller itemsets on its way to the larger.
        return np.minimum.accumulate(missing[::-1])[::-1]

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
        buckets, pair = [], (self, other)
        for size in range(1, max(len(self.buckets), len(other.buckets)) + 1):
            empty = Bucket.empty(size, len(self.totals))
            mine, theirs = (each.buckets[size - 1] if size <= len(each.buckets) else empty for each in pair)
            better = theirs.guaranteed < mine.guaranteed
            parts = [
                bucket._replace(items=move.take(bucket.items)).take(np.flatnonzero(kept[bucket.groups]))
                for bucket, move, kept in zip((mine, theirs), moves, (~better, better), strict=True)
            ]
            columns = map(np.concatenate, zip(parts[0][1:], parts[1][1:], strict=True))
            both = Bucket(np.minimum(mine.guaranteed, theirs.guaranteed), *columns)
            buckets.append(both.take(both.groups.argsort(kind="stable")))
        labels = [rest if own is None else own for own, rest in zip(my_labels, their_labels, strict=True)]
        return Chunk.of(self.members, self.totals, buckets, urls, labels)

    def shrunk(self, size: int, excess: int | None) -> "Chunk | None":
        """Without a bucket, or `excess` bytes or more of its rarest itemsets. None if no rule is left.

        Larger itemsets of that support go too: no query could use them without this bucket.
        """
        bucket = self.buckets[size - 1]
        if excess is None or excess >= bucket.size_on_disk:
            buckets = self.buckets[: size - 1]
        else:
            order = np.argsort(bucket.counts / self.totals[bucket.groups])
            dropped = excess * len(bucket.items) // bucket.size_on_disk
            last = order[bucket.lengths[order].cumsum().searchsorted(dropped, "right")]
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
        used = np.bincount(np.concatenate([bucket.items.ravel() for bucket in buckets])).nonzero()[0]
        moves = np.zeros(len(urls), np.int32)
        moves[used] = np.arange(len(used))
        buckets = [bucket._replace(items=moves[bucket.items]) for bucket in buckets]
        return Chunk.of(self.members, self.totals, buckets, [urls[at] for at in used.tolist()], labels)
