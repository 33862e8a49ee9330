"""The rules that answer a question, as arrays until somebody prints them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.query.cache import Upkeep
from prefetchd.query.chunk import UNKNOWN, Bucket, Chunk
from prefetchd.query.dimensions import NAMED, moment, time_label
from prefetchd.query.question import Question
from prefetchd.query.regions import Region

_RULES_AT_ONCE = 10_000


# Antecedents, descendant, frequency and confidence.
_Rule = tuple[tuple[str, ...], str, int, float]


class ChunkRules(NamedTuple):
    """The rules in one chunk. `rules` marks, in the shape of a bucket's items, the descendant of each."""

    region: Region
    chunk: Chunk
    groups: Array
    rules: list[Array]  # for itemsets of size 2, 3, ...
    itemsets: int
    groups_of_one: int  # where a single transaction is support enough

    @classmethod
    def of(cls, region: Region, chunk: Chunk, needs: Array, question: Question) -> "ChunkRules":
        """`chunk` holds only what is frequent by `needs`."""
        singles, *larger = chunk.buckets
        rules = [bucket.rules(question.min_confidence) for bucket in larger]
        itemsets = int(singles.lengths.sum()) + sum(map(len, rules))
        groups = np.flatnonzero(needs < UNKNOWN)
        return cls(region, chunk, groups, rules, itemsets, int(np.count_nonzero(needs == 1)))


class GroupItemsets(NamedTuple):
    """One group's itemsets of one size."""

    items: Array
    counts: Array
    head_counts: Array
    rules: Array


class RuleSet(NamedTuple):
    """The rules of one group: shortest first, then by falling support, then by URL."""

    group: dict[str, str | None]
    transactions: int
    urls: Array
    found: list[GroupItemsets]

    @property
    def rule_count(self) -> int:
        return sum(int(np.count_nonzero(stretch.rules)) for stretch in self.found)

    def batches(self, limit: int | None = None) -> Iterator[Iterator[_Rule]]:
        left = self.rule_count if limit is None else limit
        for items, all_counts, head_counts, rules in self.found:
            size, numbers = items.shape[1], np.flatnonzero(rules)[:left]
            left -= len(numbers)
            for first in range(0, len(numbers), _RULES_AT_ONCE):
                rows, tails = np.divmod(numbers[first : first + _RULES_AT_ONCE], size)
                heads = (self.urls[items[rows, at + (at >= tails)]].tolist() for at in range(size - 1))
                counts = all_counts[rows]
                yield zip(
                    zip(*heads, strict=True),
                    self.urls[items[rows, tails]].tolist(),
                    counts.tolist(),
                    (counts / head_counts[rows, tails]).tolist(),
                    strict=True,
                )


class Provenance(NamedTuple):
    """Where the groups asked of one region came from."""

    region: Region
    cached: int
    mined: int
    neighbours: int = 0  # mined too, for later queries
    why: str = ""


@dataclass
class Answer:
    question: Question
    window: tuple[int, int]
    history: tuple[int, int] | None  # the starts of its first and last transactions
    upkeep: Upkeep
    warnings: list[str] = field(default_factory=list)
    parts: list[ChunkRules] = field(default_factory=list)
    sources: list[Provenance] = field(default_factory=list)
    ahead: list[Provenance] = field(default_factory=list)  # chunks of which nothing was asked
    days_made: int = 0
    transactions_read: int = 0

    @property
    def extent(self) -> str:
        if not self.history:
            return "The history is empty: run `prefetchd train` first."
        first, last = (f"{moment(ms):%Y-%m-%d %H:%M}" for ms in self.history)
        return f"The history runs from {first} to {last} UTC."

    def rule_sets(self, escape: Callable[[str], str] = str) -> list[RuleSet]:
        """One for each group that has transactions, in the order of the question's dimensions.

        Each URL passes through `escape` once, however many rules hold it.
        """
        keyed = [entry for part in self.parts for entry in self._rule_sets(part, escape)]
        return [rule_set for _, rule_set in sorted(keyed, key=lambda entry: entry[0])]

    def _rule_sets(
        self, part: ChunkRules, escape: Callable[[str], str]
    ) -> Iterator[tuple[list[object], RuleSet]]:
        texts, labels = part.chunk.decoded()
        urls = np.array(list(map(escape, texts)), object)
        dimensions, buckets = part.region.dimensions, part.chunk.buckets[1:]
        named = [dimension for dimension in dimensions if dimension in NAMED]
        stretches = [_by_group(bucket, rules) for bucket, rules in zip(buckets, part.rules, strict=False)]
        for group in part.groups.tolist():
            members = dict(zip(dimensions, part.chunk.members[group].tolist(), strict=True))
            names = dict(zip(named, labels[group] or (), strict=True))
            asked = self.question.group_by
            shown = {d: names[d] if d in names else time_label(d, members[d]) for d in asked}
            found = [of_size(group) for of_size in stretches]
            order = [_natural(names[d]) if d in names else members[d] for d in asked]
            yield order, RuleSet(shown, int(part.chunk.totals[group]), urls, found)


def _by_group(bucket: Bucket, rules: Array) -> Callable[[int], GroupItemsets]:
    firsts = np.append(0, bucket.lengths.cumsum(dtype=np.int64))
    edges = firsts[bucket.groups.searchsorted(np.arange(len(bucket.guaranteed) + 1))].tolist()
    whole = GroupItemsets(bucket.items, bucket.counts.repeat(bucket.lengths), bucket.head_counts, rules)
    return lambda group: GroupItemsets(*(column[edges[group] : edges[group + 1]] for column in whole))


def _natural(name: str | None) -> tuple[bool, str, str]:
    """10.0.9.0 before 10.0.10.0, and the clients of no group last."""
    return name is None, re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name or ""), name or ""
