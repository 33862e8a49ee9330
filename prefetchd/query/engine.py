"""Answers questions: from the cache where it can, from the fact table where it must."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np
import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.files import locked, private_directory
from prefetchd.mining.itemsets import DEFAULT_CAP, TooManyItemsets
from prefetchd.model import PrefetchdError
from prefetchd.query.answer import Answer, Part, Source
from prefetchd.query.cache import ChunkCache, Upkeep
from prefetchd.query.chunk import Chunk
from prefetchd.query.counting import Counter
from prefetchd.query.facts import Facts
from prefetchd.query.filling import Filler, least_counts
from prefetchd.query.habits import Habits
from prefetchd.query.planning import Step, slice_of, steps_around, steps_of, window_of
from prefetchd.query.question import Question
from prefetchd.query.regions import Region
from prefetchd.store.database import Database
from prefetchd.store.privacy import Pseudonyms

_FOLDER = "query"
# A chunk is mined further than was asked only within a tenth of the cap, and about an eighth of the cache.
_SPARE_SHARE = 10
_CACHE_BYTES_A_SPARE_ITEMSET = 64


class TooDense(PrefetchdError):
    def __init__(self, cap: int) -> None:
        super().__init__(
            f"More than {cap:,} itemsets are frequent. Raise --min-support or lower --max-size.\n"
            "In a small group a share can come to one transaction: add a count, as in "
            "--min-support 0.01 --min-support 5."
        )


def sweep(database: Database, settings: Settings) -> None:
    """Delete what the cache holds of requests that are no longer stored."""
    if (settings.state_dir / _FOLDER).is_dir() or any(settings.state_dir.glob("days/*.chunk*")):
        with Engine(database, settings).snapshot():
            pass


class Engine:
    """`cap` bounds the frequent itemsets behind one answer, wherever they come from."""

    def __init__(self, database: Database, settings: Settings, cap: int = DEFAULT_CAP) -> None:
        self._database, self._settings, self._cap = database, settings, cap
        self._pseudonyms = Pseudonyms(settings)
        self._directory = private_directory(settings.state_dir / _FOLDER)
        self._lock = self._directory / "lock"
        self._habits = Habits(self._directory / "habits1")
        self._seed: int | None = None
        self._fitted = False

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Bring facts and cache up to date. The lock comes first, so no query takes them back in time."""
        with locked(self._lock), self._database.reading() as connection:
            seed, *version = _history_of(connection)
            if seed != self._seed:
                self._seed = seed
                self._facts = Facts(self._settings, seed, self._directory / "catalog1")
                self._cache = ChunkCache(self._settings.query, self._facts, self._directory)
            self._cache.upkeep = Upkeep()
            try:
                self._facts.move_to(connection, version, self._cache.sweep)
                yield connection
            finally:
                self._cache.close()
                self._facts.release()

    def ask(self, question: Question, *, cached: bool = True) -> Answer:
        with self.snapshot() as connection:
            facts = self._facts
            extent = (facts.first_ms, facts.newest_ms) if facts.days else None
            answer = Answer(question, window_of(question, facts), extent, upkeep=self._cache.upkeep)
            asked = slice_of(question, facts, self._pseudonyms, connection)
            try:
                (self._through_cache if cached else self._from_facts)(connection, asked, answer)
            except TooManyItemsets:
                raise TooDense(self._cap) from None
            answer.days_made, answer.transactions_read = facts.days_made, facts.transactions_read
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
        return answer

    def _from_facts(self, connection: sa.Connection, asked: Region, answer: Answer) -> None:
        """Mines only the groups asked for, and keeps only the itemsets that give a rule."""
        question = answer.question
        if self._facts.days_within(asked.start_ms, asked.end_ms):
            counter = Counter.of(connection, self._facts, asked)
            needs = np.array(question.support.least_counts(counter.grouping.totals.tolist()), np.int64)
            chunk = counter.mine(np.tile(needs, (question.max_size, 1)), self._cap, question.min_confidence)
            answer.parts.append(Part.of(asked, chunk, needs, question))
            answer.sources.append(Source(asked, 0, len(needs), why="--no-cache"))

    def _through_cache(self, connection: sa.Connection, asked: Region, answer: Answer) -> None:
        question, left = answer.question, self._cap
        if not self._fitted:
            self._cache.fit()
            self._fitted = True
        # All that the cache has is read first: making room for one chunk may cost it another.
        missing = []
        for step in steps_of(asked, self._facts, self._settings.query.chunk_size):
            if not (days := self._facts.days_within(step.region.start_ms, step.region.end_ms)):
                continue
            chunk = self._cache.get(step.region, days, question.max_size)
            if chunk:
                needs = least_counts(question.support, chunk.totals, step.groups(chunk.members)[0])
                if not chunk.lacks(needs, question.max_size).any():
                    self._cache.note_hit(step.region, days, question.max_size)
                    answer.parts.append(part := Part.of(step.region, chunk, needs, question))
                    answer.sources.append(Source(step.region, len(part.groups), 0))
                    left -= part.itemsets
                    continue
            missing.append((step, chunk and self._cache.get(step.region, days)))
        if missing:
            left = self._fill(connection, asked, missing, answer, left)
        if left < 0:
            raise TooDense(self._cap)
        self._habits.note(question.depth)

    def _fill(
        self,
        connection: sa.Connection,
        asked: Region,
        missing: list[tuple[Step, Chunk | None]],
        answer: Answer,
        left: int,
    ) -> int:
        """Returns what is left of the cap."""
        query = self._settings.query
        spare = min(self._cap // _SPARE_SHARE, query.cache_size // _CACHE_BYTES_A_SPARE_ITEMSET)
        filler = Filler(connection, self._facts, self._cache, answer.question, self._habits.depths(), spare)
        returning = bool(answer.parts) or any(held for _, held in missing)
        for step, held in missing:
            if left >= 0:
                part, source = filler.complete(step, held, left)
                answer.parts.append(part)
                answer.sources.append(source)
                left -= part.itemsets
        if returning and left >= 0:
            around = steps_around(asked, self._facts, query.chunk_size)
            answer.ahead = filler.read_ahead(around, len(answer.parts))
        return left


def _history_of(connection: sa.Connection) -> list[int]:
    """Through the driver: SQLAlchemy would take as long over this as the rest of a small hit."""
    with closing(connection.connection.cursor()) as cursor:
        cursor.execute("SELECT seed, history_version, next_id FROM store_state")
        return list(cursor.fetchall()[0])
