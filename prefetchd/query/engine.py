"""Answers questions: from the cache where it can, from the fact table where it must."""

from contextlib import closing
from functools import partial

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.mining.itemsets import DEFAULT_CAP, TooManyItemsets
from prefetchd.model import PrefetchdError
from prefetchd.query.answer import Answer, ChunkRules, Provenance
from prefetchd.query.cache import ChunkCache, Upkeep
from prefetchd.query.chunk import Chunk
from prefetchd.query.counting import RegionMiner
from prefetchd.query.facts import Facts
from prefetchd.query.misses import MissHandler, least_counts
from prefetchd.query.planning import Selection, selections_around, selections_of, slice_of, window_of
from prefetchd.query.question import Question
from prefetchd.query.recent_depths import RecentDepths
from prefetchd.query.regions import Region
from prefetchd.state.directory import Kind, StateDir
from prefetchd.store.database import Database

_SPARE_SHARE = 10  # a chunk that is mined further than was asked gets a tenth of the cap


class TooDense(PrefetchdError):
    def __init__(self, cap: int) -> None:
        super().__init__(
            f"More than {cap:,} itemsets are frequent. Raise --min-support or lower --max-size.\n"
            "In a small group a share can come to one transaction: add a count, as in "
            "--min-support 0.01 --min-support 5."
        )


class QueryEngine:
    """`cap` bounds the frequent itemsets behind one answer, wherever they come from."""

    def __init__(self, database: Database, settings: Settings, cap: int = DEFAULT_CAP) -> None:
        self._database, self._settings, self._cap = database, settings, cap
        self._state = StateDir(settings)
        self._directory = self._state.path(Kind.QUERY)
        self._recent = RecentDepths(self._directory / "habits1")
        self._seed: int | None = None

    def ask(self, question: Question, *, cached: bool = True) -> Answer:
        # The lock comes before any look at the database, so no query takes the files back in time.
        with self._state.lock(Kind.QUERY), self._database.reading() as connection:
            # Through the driver: SQLAlchemy would add a third to the time of a hit.
            with closing(connection.connection.cursor()) as cursor:
                cursor.execute("SELECT seed, history_version, next_id FROM store_state")
                seed, *version = cursor.fetchall()[0]
            if seed != self._seed:
                self._facts = Facts(self._settings, seed, self._directory / "catalog1")
                self._cache = ChunkCache(self._settings.query, self._facts, self._directory)
                self._seed = seed
            with closing(self._facts), closing(self._cache):
                self._cache.upkeep = Upkeep()
                self._facts.move_to(connection, version, self._cache.sweep)
                answer = self._answer(connection, question, cached)
        self._add_warnings(answer)
        return answer

    def _answer(self, connection: sa.Connection, question: Question, cached: bool) -> Answer:
        facts = self._facts
        extent = (facts.first_ms, facts.last_ms) if facts.days else None
        answer = Answer(question, window_of(question, connection), extent, self._cache.upkeep)
        asked = slice_of(question, answer.window, facts)
        try:
            (self._through_cache if cached else self._from_facts)(connection, asked, answer)
        except TooManyItemsets:
            raise TooDense(self._cap) from None
        answer.days_made, answer.transactions_read = facts.days_made, facts.transactions_read
        return answer

    def _add_warnings(self, answer: Answer) -> None:
        facts, question = self._facts, answer.question
        if facts.groups.unmatchable and "group" in (*question.group_by, *question.where):
            networks = ", ".join(facts.groups.unmatchable)
            answer.warnings.append(f"query.groups: hashed clients cannot be matched to {networks}")
        if question.support.share and (small := sum(part.groups_of_one for part in answer.parts)):
            answer.warnings.append(
                f"In {small:,} of the groups this support comes to one transaction, so whatever was seen "
                "once is a rule. To leave those out, add a count: --min-support 5"
            )
        if answer.upkeep.unwritten:
            answer.warnings.append(f"{facts.files.directory}: nothing was cached: {answer.upkeep.unwritten}")

    def _from_facts(self, connection: sa.Connection, asked: Region, answer: Answer) -> None:
        """Mines only the groups asked for, and keeps only the itemsets that give a rule."""
        question = answer.question
        if self._facts.days_of(asked):
            miner = RegionMiner.of(connection, self._facts, asked)
            needs = np.array(question.support.least_counts(miner.grouping.totals.tolist()), np.int64)
            by_size = np.tile(needs, (question.max_size, 1))
            chunk = miner.mine_chunk(by_size, self._cap, question.min_confidence)
            answer.parts.append(ChunkRules.of(asked, chunk, needs, question))
            answer.sources.append(Provenance(asked, 0, len(needs), why="--no-cache"))

    def _through_cache(self, connection: sa.Connection, asked: Region, answer: Answer) -> None:
        # All that the cache has is read first: making room for one chunk may cost it another.
        missing = [(each, self._cache.get(each.region)) for each in self._read_chunks(asked, answer)]
        usual = self._recent.repeated() if missing else []
        if (left := self._cap - sum(part.itemsets for part in answer.parts)) < 0:
            raise TooDense(self._cap)
        for part in answer.parts:
            self._cache.note_hit(part.region, answer.question.max_size)
        self._recent.note(answer.question.depth)
        if not missing:
            return
        spare = min(self._cap // _SPARE_SHARE, self._cache.spare_itemsets)
        misses = MissHandler(connection, self._facts, self._cache, answer.question, usual, spare)
        returning = bool(answer.parts) or any(held for _, held in missing)
        for selection, held in missing:
            part, source = misses.complete(selection, held, left)
            answer.parts.append(part)
            answer.sources.append(source)
            if (left := left - part.itemsets) < 0:
                raise TooDense(self._cap)
        if returning:
            around = selections_around(asked, self._facts, self._settings.query.chunk_size)
            answer.ahead = misses.read_ahead(around, len(answer.parts))

    def _read_chunks(self, asked: Region, answer: Answer) -> list[Selection]:
        """Add the chunks that guarantee what is asked to the answer, and give the others."""
        question, missing = answer.question, []
        self._cache.fit()
        for selection in selections_of(asked, self._facts, self._settings.query.chunk_size):
            region = selection.region
            if found := self._cache.scan(region, partial(_needs, question, selection), question.max_size):
                answer.parts.append(part := ChunkRules.of(region, *found, question))
                answer.sources.append(Provenance(region, len(part.groups), 0))
            elif self._facts.days_of(region):
                missing.append(selection)
        return missing


def _needs(question: Question, selection: Selection, chunk: Chunk) -> Array:
    return least_counts(question.support, chunk.totals, selection.groups(chunk.members)[0])
