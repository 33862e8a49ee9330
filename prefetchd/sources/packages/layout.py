"""Puts a job's documents and files in order for the lookahead.

A prefetch holds its share of the budget until the client uses it, and files are used only at the job's end.
So documents come first: they are small, and each may name more. Files may use the budget that clients have
earned at any time, but the opening credit only once the job is well under way.
"""

from collections.abc import Container, Iterator
from statistics import fmean

from prefetchd.ecosystems import walk
from prefetchd.model import UrlFacts, host_of
from prefetchd.predict.lookahead import MOST_STEPS
from prefetchd.predict.source import Context
from prefetchd.predict.step import SIZE_IF_UNKNOWN, Step
from prefetchd.sources.packages.job import Job

DOCUMENT_SIZE = 20_000  # presumed; the budget learns the true size from the reply's headers
_NEEDED_FIRST = 4  # files that keep their place before the large ones
# Shares of the budget that are left to what the client may need sooner.
_LEFT_BY_SMALL, _LEFT_BY_LARGE = 0.55, 0.15
_FEW_UNREAD, _QUICK_TO_ORDER = 8, 1000  # documents, and steps
_STEPS_A_CHANGE, _SECONDS_A_STEP = 100, 0.0001


class Layout:
    def __init__(self, job: Job, context: Context, reached: Container[str]) -> None:
        """A document may name any host, so only those that clients have `reached` are asked."""
        self._job, self._context, self._reached = job, context, reached
        self._documents: dict[str, walk.Step] = {}  # by URL
        self._files: list[walk.Step] = []
        self._guesses: set[str] = set()  # the files of uncertain version that may use the opening credit
        self._chance = self._file_size = self._made_at = 0.0
        self._answers = 0  # that the job had when the order was worked out
        self.changes = 0  # events since then

    def __call__(self, now: float) -> Iterator[Step]:
        job = self._job
        if self._is_outdated(now):
            self._work_out(now)
        yield from self._documents_ahead()
        is_reading = self._answers != job.answers or any(
            url in job.asked or url in self._documents for url in job.pending
        )
        if is_reading:
            yield from [self._unknown()] * 2  # the client spends time on what they name before any file
        yield from self._files_ahead(is_reading)

    def _is_outdated(self, now: float) -> bool:
        """Working out the order takes time in proportion to the job, so a large one does it less often."""
        job = self._job
        is_narrow = len(job.pending) <= _FEW_UNREAD  # so the next event may be a round trip away
        if self._answers != job.answers and is_narrow and len(job.steps) <= _QUICK_TO_ORDER:
            return True
        is_old = now - self._made_at > len(job.steps) * _SECONDS_A_STEP
        return self.changes > (0 if is_old else len(job.steps) // _STEPS_A_CHANGE)

    def _documents_ahead(self) -> Iterator[Step]:
        job, ecosystem = self._job, self._job.walk.ecosystem
        expects_root = job.may_name_more_roots
        first_unread = next((url for url in job.pending if url in job.asked), "")
        for step in (each for url, each in self._documents.items() if url not in job.asked):
            if step.is_index and expects_root:
                expects_root = False
                yield self._unknown()
            is_unread = step.url in job.pending
            # A depth-first client takes all that an unread document leads to before it comes to this one.
            is_far = ecosystem.depth_first and first_unread not in ("", step.after)
            if job.siblings[step.is_index].go_all_at_once:
                yield self._step(step)._replace(url="")
            elif is_unread or not is_far or self._leaves(_LEFT_BY_SMALL, step):
                yield self._step(step)
            if is_unread:
                first_unread = first_unread or step.url
                if step.is_index and ecosystem.read_endings:
                    yield self._unknown()  # the document that the index will name

    def _files_ahead(self, is_reading: bool) -> Iterator[Step]:
        job, is_first = self._job, True
        is_under_way = job.is_under_way(is_reading=is_reading)
        for step in (each for each in self._files if each.url not in job.asked):
            left = _LEFT_BY_LARGE if self._megabytes(step) else _LEFT_BY_SMALL
            on_credit = is_under_way and (not job.is_guess(step) or self._may_guess(step))
            if (on_credit and not is_reading) or self._leaves(left, step, on_credit=on_credit):
                yield self._step(step)._replace(waits_for_all=is_first)
                is_first = False

    def _leaves(self, share: float, step: walk.Step, *, on_credit: bool = True) -> bool:
        """Whether fetching it would leave that share of the budget, with or without the opening credit."""
        budget, size = self._context.lookahead.admission.budget, self._size(step)
        chance, size = (self._chance, size or 0) if on_credit else (0.0, size or SIZE_IF_UNKNOWN)
        return bool(self._context.in_flight(step.url)) or budget.spare_share(chance, size) > share

    def _may_guess(self, file: walk.Step) -> bool:
        """A client that pins other versions draws about as much, so its budget covers a share of them."""
        if len(self._guesses) < self._context.settings.prefetch.extra_bytes * len(self._job.steps):
            self._guesses.add(file.url)
        return file.url in self._guesses

    def _work_out(self, now: float) -> None:
        documents, files, self._chance = self._job.ahead(now)
        self._documents, self._answers = {step.url: step for step in documents}, self._job.answers
        # A large file cannot be caught up with once the client has begun it.
        files[_NEEDED_FIRST:] = sorted(files[_NEEDED_FIRST:], key=self._megabytes, reverse=True)
        sizes = [self._size(step) or SIZE_IF_UNKNOWN for step in self._job.steps.values() if step.is_large]
        # Once it is downloading, the few large files count for more, as on any other path.
        power = 2 if self._job.took_file else 1
        self._file_size = fmean([size**power for size in sizes] or [0]) ** (1 / power)
        self._files = files[:MOST_STEPS]
        self.changes, self._made_at = 0, now

    def _unknown(self) -> Step:
        return Step("", self._chance, UrlFacts(size=DOCUMENT_SIZE), self._job.variant(is_index=True))

    def _step(self, step: walk.Step) -> Step:
        pending = self._job.pending
        return Step(
            step.url if host_of(step.url) in self._reached else "",
            self._chance,
            (self._context.rules.facts(step.url) or UrlFacts())._replace(size=self._size(step)),
            self._job.variant(is_index=step.is_index),
            vouched=True,
            names_more=not step.is_large and (step.url in pending or step.after in pending),
            typical_size=self._file_size,
        )

    def _size(self, step: walk.Step) -> int | None:
        seen = self._context.live.urls.by_url.get(step.url)
        return (seen and seen.size) or step.size or (None if step.is_large else DOCUMENT_SIZE)

    def _megabytes(self, step: walk.Step) -> int:
        return (self._size(step) or 0) >> 20
