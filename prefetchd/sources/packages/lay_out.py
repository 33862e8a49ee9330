"""Puts a job's documents and files in order for the lookahead.

A prefetch holds its share of the budget until the client uses it, and files are used only at the job's end.
So documents come first: they are small, and each may name more.
"""

from collections.abc import Container, Iterator
from statistics import fmean

from prefetchd.ecosystems import walk
from prefetchd.model import UrlFacts, host_of
from prefetchd.predict.lookahead import SIZE_IF_UNKNOWN, Step
from prefetchd.predict.source import Context
from prefetchd.sources.packages.job import Job

DOCUMENT_SIZE = 20_000  # presumed; the budget learns the true size from the reply's headers
_NEAR = 12  # documents ahead, beyond which only those that name more are fetched
_NEEDED_FIRST = 4  # files that keep their place before the large ones
_KEPT_FOR_DOCUMENTS = 20  # requests of the budget, which small files leave while documents are unread


def lay_out(context: Context, reached: Container[str], job: Job, now: float) -> Iterator[Step]:
    """A document may name any host, so only those that clients have `reached` are asked."""
    documents, files, chance = job.ahead(now)

    def size_of(step: walk.Step) -> int | None:
        seen = context.live.urls.by_url.get(step.url)
        return (seen and seen.size) or step.size or (None if step.is_large else DOCUMENT_SIZE)

    def megabytes(step: walk.Step) -> int:
        return (size_of(step) or 0) >> 20

    file_size = fmean(
        [size_of(each) or SIZE_IF_UNKNOWN for each in job.steps.values() if each.is_large] or [0]
    )

    def laid_out(step: walk.Step) -> Step:
        return Step(
            step.url if host_of(step.url) in reached else "",
            chance,
            (context.rules.facts(step.url) or UrlFacts())._replace(size=size_of(step)),
            job.variant(is_index=step.is_index),
            vouched=True,
            names_more=not step.is_large and (step.url in job.pending or step.after in job.pending),
            # Documents may go past the opening credit of files, or those would stop the walk.
            typical_size=file_size if step.is_large else max(2 * file_size, SIZE_IF_UNKNOWN),
        )

    unknown = Step("", chance, UrlFacts(size=DOCUMENT_SIZE), job.variant(is_index=True))
    for place, step in enumerate(documents):
        if place < _NEAR or step.url in job.pending or context.in_flight(step.url):
            yield laid_out(step)
        if step.is_index and step.url in job.pending and job.walk.ecosystem.read_endings:
            yield unknown  # the document that the index will name
    if is_reading := not job.pending.keys().isdisjoint([*job.asked, *(step.url for step in documents)]):
        yield from (unknown, unknown)  # the client spends time on what they name before it takes any file
    # A large file cannot be caught up with once the client has begun it.
    files[_NEEDED_FIRST:] = sorted(files[_NEEDED_FIRST:], key=megabytes, reverse=True)
    budget = context.lookahead.admission.budget
    for step in files:
        can_wait = is_reading and not megabytes(step) and budget.spare_requests() <= _KEPT_FOR_DOCUMENTS
        if not can_wait or context.in_flight(step.url):
            yield laid_out(step)
