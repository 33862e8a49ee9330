"""Answers questions: from the cache where it can, from the fact table where it must."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

import numpy as np
import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.files import locked, private_directory
from prefetchd.mining.arrays import Array
from prefetchd.mining.itemsets import DEFAULT_CAP, TooManyItemsets
from prefetchd.model import PrefetchdError, UsageError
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
_SPARE_SHARE = 10  # a chunk that is mined further than was asked gets a tenth of the cap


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
        Engine(database, settings).catch_up()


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

    def catch_up(self) -> None:
        with self._turn(), self._snapshot():
            pass

    def ask(self, question: Question, *, cached: bool = True) -> Answer:
        with self._turn():
            answer = (cached and self._recall(question)) or self._work_out(question, cached)
        facts = self._facts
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

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The lock comes before any look at the database, so no query takes the files back in time."""
        with locked(self._lock):
            self._upkeep = Upkeep()
            try:
                yield
            finally:
                if self._seed is not None:
                    self._cache.close()
                    self._facts.release()

    @contextmanager
    def _snapshot(self) -> Iterator[sa.Connection]:
        """Brings facts and cache up to date."""
        with self._database.reading() as connection:
            version = self._attach(connection)
            self._facts.move_to(connection, version, self._cache.sweep)
            yield connection

    def _attach(self, connection: sa.Connection) -> list[int]:
        """Open the files of this database, and give the version of its history."""
        # Through the driver: SQLAlchemy would take as long over this as the rest of a small hit.
        with closing(connection.connection.cursor()) as cursor:
            cursor.execute("SELECT seed, history_version, next_id FROM store_state")
            seed, *version = cursor.fetchall()[0]
        if seed != self._seed:
            self._facts = Facts(self._settings, seed, self._directory / "catalog1")
            self._cache = ChunkCache(self._settings.query, self._facts, self._directory)
            self._seed = seed
        self._cache.upkeep = self._upkeep
        return list(version)

    def _recall(self, question: Question) -> Answer | None:
        """The answer, if the history is unchanged and the cache has it all. That needs no snapshot."""
        with self._database.connection() as connection:
            version = self._attach(connection)
        if not self._facts.is_at(version):
            return None
        try:
            asked = slice_of(question, self._facts, self._pseudonyms, None)
        except UsageError:
            return None  # listing the valid values takes a snapshot
        answer = self._blank(question)
        if self._read_chunks(asked, answer):
            return None
        self._settle(answer)
        return answer

    def _work_out(self, question: Question, cached: bool) -> Answer:
        with self._snapshot() as connection:
            answer = self._blank(question)
            asked = slice_of(question, self._facts, self._pseudonyms, connection)
            try:
                (self._through_cache if cached else self._from_facts)(connection, asked, answer)
            except TooManyItemsets:
                raise TooDense(self._cap) from None
            answer.days_made, answer.transactions_read = self._facts.days_made, self._facts.transactions_read
            return answer

    def _blank(self, question: Question) -> Answer:
        facts = self._facts
        extent = (facts.first_ms, facts.newest_ms) if facts.days else None
        return Answer(question, window_of(question, facts), extent, upkeep=self._upkeep)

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
        # All that the cache has is read first: making room for one chunk may cost it another.
        missing = [(step, self._cache.get(step.region)) for step in self._read_chunks(asked, answer)]
        habits, left = self._habits.depths(), self._settle(answer)
        if not missing:
            return
        spare = min(self._cap // _SPARE_SHARE, self._cache.spare_itemsets)
        filler = Filler(connection, self._facts, self._cache, answer.question, habits, spare)
        returning = bool(answer.parts) or any(held for _, held in missing)
        for step, held in missing:
            part, source = filler.complete(step, held, left)
            answer.parts.append(part)
            answer.sources.append(source)
            if (left := left - part.itemsets) < 0:
                raise TooDense(self._cap)
        if returning:
            around = steps_around(asked, self._facts, self._settings.query.chunk_size)
            answer.ahead = filler.read_ahead(around, len(answer.parts))

    def _read_chunks(self, asked: Region, answer: Answer) -> list[Step]:
        """Add the chunks that guarantee what is asked to the answer, and give the others."""
        question, missing = answer.question, []
        if not self._fitted:
            self._cache.fit()
            self._fitted = True
        for step in steps_of(asked, self._facts, self._settings.query.chunk_size):
            if found := self._cache.scan(step.region, partial(_needs, question, step), question.max_size):
                answer.parts.append(part := Part.of(step.region, *found, question))
                answer.sources.append(Source(step.region, len(part.groups), 0))
            elif self._facts.days_within(step.region.start_ms, step.region.end_ms):
                missing.append(step)
        return missing

    def _settle(self, answer: Answer) -> int:
        """Record the question and its hits. Gives what they leave of the cap."""
        if (left := self._cap - sum(part.itemsets for part in answer.parts)) < 0:
            raise TooDense(self._cap)
        for part in answer.parts:
            self._cache.note_hit(part.region, answer.question.max_size)
        self._habits.note(answer.question.depth)
        return left


def _needs(question: Question, step: Step, chunk: Chunk) -> Array:
    return least_counts(question.support, chunk.totals, step.groups(chunk.members)[0])
