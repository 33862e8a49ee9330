"""Puts a job's documents and files in order for the lookahead.

A prefetch holds its share of the budget until the client uses it, and files are used only at the job's end.
So documents come first: they are small, and each may name more.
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
_NEAR = 12  # documents ahead, beyond which only those that name more are fetched
_NEEDED_FIRST = 4  # files that keep their place before the large ones
_LEFT_BY_SMALL, _LEFT_BY_LARGE = 0.55, 0.15  # shares of the budget that files leave to unread documents
_STEPS_A_CHANGE, _SECONDS_A_STEP = 100, 0.0001


class Layout:
    def __init__(self, job: Job, context: Context, reached: Container[str]) -> None:
        """A document may name any host, so only those that clients have `reached` are asked."""
        self._job, self._context, self._reached = job, context, reached
        self._documents: list[walk.Step] = []
        self._files: list[walk.Step] = []
        self._chance = self._file_size = self._made_at = 0.0
        self.changes = 0  # events since the order was worked out

    def __call__(self, now: float) -> Iterator[Step]:
        job, in_flight = self._job, self._context.in_flight
        # Working out the order takes time in proportion to the job, so a large one does it less often.
        is_old = now - self._made_at > len(job.steps) * _SECONDS_A_STEP
        if self.changes > (0 if is_old else len(job.steps) // _STEPS_A_CHANGE):
            self._work_out(now)
        unknown = Step("", self._chance, UrlFacts(size=DOCUMENT_SIZE), job.variant(is_index=True))
        is_reading = not job.asked.keys().isdisjoint(job.pending)
        expects_root = job.may_name_more_roots
        for place, step in enumerate(each for each in self._documents if each.url not in job.asked):
            is_reading |= (is_unread := step.url in job.pending)
            if step.is_index and expects_root:
                expects_root = False
                yield unknown
            if place < _NEAR or is_unread or in_flight(step.url):
                yield self._step(step)
            if is_unread and step.is_index and job.walk.ecosystem.read_endings:
                yield unknown  # the document that the index will name
        if is_reading:
            yield from (unknown, unknown)  # the client spends time on what they name before it takes any file
        budget, is_first = self._context.lookahead.admission.budget, True
        for step in (each for each in self._files if each.url not in job.asked):
            left = _LEFT_BY_LARGE if self._megabytes(step) else _LEFT_BY_SMALL
            size = self._size(step) or 0
            if not is_reading or in_flight(step.url) or budget.spare_share(self._chance, size) > left:
                yield self._step(step)._replace(waits_for_all=is_first)
                is_first = False

    def _work_out(self, now: float) -> None:
        self._documents, files, self._chance = self._job.ahead(now)
        # A large file cannot be caught up with once the client has begun it.
        files[_NEEDED_FIRST:] = sorted(files[_NEEDED_FIRST:], key=self._megabytes, reverse=True)
        sizes = [self._size(step) or SIZE_IF_UNKNOWN for step in self._job.steps.values() if step.is_large]
        self._files, self._file_size = files[:MOST_STEPS], fmean(sizes or [0])
        self.changes, self._made_at = 0, now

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
