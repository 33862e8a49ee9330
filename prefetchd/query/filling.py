"""What the cache does on a miss: it mines what is asked, and what is likely to be asked next."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import sqlalchemy as sa

from prefetchd.mining.arrays import Array
from prefetchd.mining.itemsets import TooManyItemsets
from prefetchd.query.answer import Part, Source
from prefetchd.query.cache import ChunkCache
from prefetchd.query.chunk import UNKNOWN, Chunk
from prefetchd.query.chunk_file import Origin
from prefetchd.query.counting import Counter
from prefetchd.query.facts import Facts
from prefetchd.query.planning import Step
from prefetchd.query.question import Depth, Question, Support


class Filler:
    """For one question. `spare` bounds the itemsets of a chunk that is mined further than was asked."""

    def __init__(
        self,
        connection: sa.Connection,
        facts: Facts,
        cache: ChunkCache,
        question: Question,
        habits: list[Depth],
        spare: int,
    ) -> None:
        self._connection, self._facts, self._cache = connection, facts, cache
        self._question, self._depths, self._spare = question, [question.depth, *habits], spare

    def complete(self, step: Step, held: Chunk | None, cap: int) -> tuple[Part, Source]:
        """Mine what `held` lacks, and offer the result to the cache."""
        question, counter = self._question, Counter.of(self._connection, self._facts, step.region)
        totals = counter.grouping.totals
        wanted, near = step.groups(counter.grouping.members)
        asked = needs_of([question.depth], totals, wanted)
        # A second miss in one chunk shows that somebody is working through its groups.
        likely = needs_of(self._depths, totals, near | bool(held))
        least = held.short_of(asked) if held else asked
        chunk = None
        # Larger itemsets are the likeliest to be too many, so the second try does without them.
        for sizes in sorted({len(likely), len(asked)}, reverse=True):
            most = held.short_of(likely[:sizes]) if held else likely[:sizes]
            if not chunk and not np.array_equal(least, most):
                chunk = self._for_later(counter, most)
        chunk = chunk or counter.mine(least, cap)
        mined = _count(least[0])
        more = _count(chunk.buckets[0].guaranteed) - mined
        chunk = self._keep(counter, chunk, held, question.max_size)
        part = Part.of(step.region, chunk.frequent(asked[0], question.max_size), asked[0], question)
        why = "not guaranteed for this support and size" if held else "not cached"
        return part, Source(step.region, len(part.groups) - mined, mined, more, why)

    def read_ahead(self, steps: Iterable[Step], most: int) -> list[Source]:
        """Mine the first `most` of `steps` that fall short. Stops once the cache has had to make room."""
        done: list[Source] = []
        for step in steps:
            if len(done) == most or self._cache.upkeep.pressed:
                break
            if not self._facts.days_within(step.region.start_ms, step.region.end_ms):
                continue
            held = self._cache.get(step.region)
            if held and not _count(self._likely(step, held.members, held.totals, held)[0]):
                continue
            counter = Counter.of(self._connection, self._facts, step.region)
            needs = self._likely(step, counter.grouping.members, counter.grouping.totals, held)
            if groups := _count(needs[0]):
                if not (chunk := self._for_later(counter, needs)):
                    break
                self._keep(counter, chunk, held, 0)
                done.append(Source(step.region, 0, 0, groups))
        return done

    def _for_later(self, counter: Counter, needs: Array) -> Chunk | None:
        """None if it would take too much room."""
        if self._cache.affords(int(counter.grouping.totals[needs[0] < UNKNOWN].sum())):
            with suppress(TooManyItemsets):
                return counter.mine(needs, self._spare)
        return None

    def _likely(self, step: Step, members: Array, totals: Array, held: Chunk | None) -> Array:
        needs = needs_of(self._depths, totals, step.groups(members)[1])
        return held.short_of(needs) if held else needs

    def _keep(self, counter: Counter, chunk: Chunk, held: Chunk | None, max_size: int) -> Chunk:
        chunk, region = held.merged(chunk) if held else chunk, counter.region
        days = self._facts.days_within(region.start_ms, region.end_ms)
        self._cache.put(
            chunk, Origin(region, self._facts.stamp(days), counter.grouping.digest), days, max_size
        )
        return chunk


def needs_of(depths: list[Depth], totals: Array, chosen: Array) -> Array:
    """The counts that serve all of `depths` in the `chosen` groups: a row for each size from 1."""
    needs = np.full((max(depth.max_size for depth in depths), len(totals)), UNKNOWN)
    for support, max_size in depths:
        np.minimum(needs[:max_size], least_counts(support, totals, chosen), out=needs[:max_size])
    return needs


def least_counts(support: Support, totals: Array, chosen: Array) -> Array:
    needs = np.full(len(totals), UNKNOWN)
    needs[chosen] = support.least_counts(totals[chosen].tolist())
    return needs


def _count(needs: Array) -> int:
    return int(np.count_nonzero(needs < UNKNOWN))
