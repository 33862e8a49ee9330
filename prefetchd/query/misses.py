"""What the cache does on a miss: it mines what is asked, and what is likely to be asked next."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import Array
from prefetchd.mining.itemsets import TooManyItemsets
from prefetchd.mining.support import Support
from prefetchd.query.answer import ChunkRules, Provenance
from prefetchd.query.cache import ChunkCache
from prefetchd.query.chunk import UNKNOWN, Chunk
from prefetchd.query.counting import RegionMiner
from prefetchd.query.facts import Facts
from prefetchd.query.planning import Selection
from prefetchd.query.question import Depth, Question


class MissHandler:
    """For one question. It also mines to the `usual` depths, where that takes at most `spare` itemsets."""

    def __init__(
        self,
        connection: sa.Connection,
        facts: Facts,
        cache: ChunkCache,
        question: Question,
        usual: list[Depth],
        spare: int,
    ) -> None:
        self._connection, self._facts, self._cache = connection, facts, cache
        self._question, self._depths, self._spare = question, [question.depth, *usual], spare

    def complete(self, selection: Selection, held: Chunk | None, cap: int) -> tuple[ChunkRules, Provenance]:
        """Mine what `held` lacks, and offer the result to the cache."""
        question, miner = self._question, RegionMiner.of(self._connection, self._facts, selection.region)
        totals = miner.grouping.totals
        wanted, near = selection.groups(miner.grouping.members)
        asked = needs_of([question.depth], totals, wanted)
        # A second miss in one chunk shows that somebody is working through its groups.
        likely = needs_of(self._depths, totals, near | bool(held))
        least = held.short_of(asked) if held else asked
        chunk = None
        # Larger itemsets are the likeliest to be too many, so the second try does without them.
        for sizes in sorted({len(likely), len(asked)}, reverse=True):
            most = held.short_of(likely[:sizes]) if held else likely[:sizes]
            if not chunk and not np.array_equal(least, most):
                chunk = self._for_later(miner, most)
        chunk = chunk or miner.mine_chunk(least, cap)
        mined = _count(least[0])
        more = _count(chunk.buckets[0].guaranteed) - mined
        chunk = self._keep(miner, chunk, held, question.max_size).frequent(asked[0], question.max_size)
        part = ChunkRules.of(selection.region, chunk, asked[0], question)
        why = "not guaranteed for this support and size" if held else "not cached"
        return part, Provenance(selection.region, len(part.groups) - mined, mined, more, why)

    def read_ahead(self, selections: Iterable[Selection], most: int) -> list[Provenance]:
        """Mine the first `most` of `selections` that fall short. Stops once the cache is short of room."""
        done: list[Provenance] = []
        for selection in selections:
            if len(done) == most or self._cache.upkeep.short_of_room:
                break
            if not self._facts.days_of(selection.region):
                continue
            held = self._cache.get(selection.region)
            if held and not _count(self._likely(selection, held.members, held.totals, held)[0]):
                continue
            miner = RegionMiner.of(self._connection, self._facts, selection.region)
            needs = self._likely(selection, miner.grouping.members, miner.grouping.totals, held)
            if groups := _count(needs[0]):
                if not (chunk := self._for_later(miner, needs)):
                    break
                self._keep(miner, chunk, held, 0)
                done.append(Provenance(selection.region, 0, 0, groups))
        return done

    def _for_later(self, miner: RegionMiner, needs: Array) -> Chunk | None:
        """None if it would take too much room."""
        if self._cache.affords(int(miner.grouping.totals[needs[0] < UNKNOWN].sum())):
            with suppress(TooManyItemsets):
                return miner.mine_chunk(needs, self._spare)
        return None

    def _likely(self, selection: Selection, members: Array, totals: Array, held: Chunk | None) -> Array:
        needs = needs_of(self._depths, totals, selection.groups(members)[1])
        return held.short_of(needs) if held else needs

    def _keep(self, miner: RegionMiner, chunk: Chunk, held: Chunk | None, max_size: int) -> Chunk:
        chunk = held.merged(chunk) if held else chunk
        self._cache.put(chunk, miner.region, miner.grouping.digest, max_size)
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
