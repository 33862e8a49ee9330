"""Walks a job's dependencies ahead of its client. It needs no history: the first request names a package.

Each document is read from Squid's cache once the client, another client or our prefetch has brought it.
"""

from collections import OrderedDict
from typing import Any, NamedTuple

from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.ecosystems import ECOSYSTEMS, identify
from prefetchd.ecosystems.base import Ecosystem, Lookup, Requirement
from prefetchd.model import Outcome, Request, Result, UrlFacts, Variant, host_of
from prefetchd.predict.bounded import remember
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.lookahead import Path
from prefetchd.predict.source import Context, Source
from prefetchd.sources.packages.job import Job
from prefetchd.sources.packages.layout import DOCUMENT_SIZE, Layout
from prefetchd.sources.packages.locator import Locator
from prefetchd.sources.run_plan import LEAST_CONFIDENCE

MOST_JOBS, MOST_ANSWERS, MOST_HOSTS = 200, 10_000, 10_000
MOST_LINES = 20_000  # of one job
_ENDED_AFTER = 30.0  # seconds of silence
_LONGEST_JOB = 900.0  # seconds; the jobs of a farm behind one address never pause
_ANSWERS_LAST = 300.0  # seconds, as long as registries let an index be cached
_MOST_WRONG_GUESSES, _GUESS_AGAIN_AFTER = 4, 600.0  # at one host, that a document is an index
_LEADS_TO_HITS = 0.9  # the chance for a document that the client has already

_Key = tuple[str, Ecosystem]  # the client, and what it installs from


class _Walker(NamedTuple):
    job: Job
    path: Path
    layout: Layout


class DependencySource(Source):
    name = "dependencies"

    def __init__(self, context: Context, locator: Locator) -> None:
        super().__init__(context)
        self._locator, self._ecosystems = locator, list[Ecosystem]()
        self._walkers: OrderedDict[_Key, _Walker] = OrderedDict()  # the longest silent first
        self._looked_up_by: dict[str, dict[Job, _Walker]] = {}  # by URL
        self._answers: OrderedDict[Lookup, tuple[Any, float]] = OrderedDict()  # shared by all jobs
        self._reading: set[tuple[Lookup, bool]] = set()  # each with whether it has just been served
        self._reached: OrderedDict[str, None] = OrderedDict()  # hosts from which clients took packages
        self._wrong_guesses: OrderedDict[str, tuple[int, float]] = OrderedDict()  # by host, and when

    def context_changed(self) -> None:
        switches, can_read = self.context.settings.documents, self.context.reads.have_bodies
        self._ecosystems = [each for each in ECOSYSTEMS if can_read and switches.is_on(each.name)]
        for key in [key for key in self._walkers if key[1] not in self._ecosystems]:
            self._end(key)

    def propose(self, request: Request, offer: Offer) -> bool:
        if not (request.learnable and self._ecosystems):
            return False
        self._served(request.url)
        if not (walker := self._walker_for(request)):
            return False
        job, path, _ = walker
        if identify(request.url):
            remember(self._reached, host_of(request.url), None, MOST_HOSTS)
        is_new = request.url not in job.asked
        job.asked[request.url] = request.time
        if path.request is not request:
            path.follow(request, expected=False)  # `_update` counts, once the line has been placed
        if is_new:
            job.unplaced.append(request)
            job.is_familiar = job.is_familiar and self._is_familiar(job, request.url)
        self._update(walker, request.time)
        if not job.is_familiar and host_of(request.url) in self._reached:  # and so is no ordinary page
            self.context.lookahead.claim(request)
        return len(job.steps) > len(job.asked)

    def settle(self, outcome: Outcome, offer: Offer) -> None:
        url, result = outcome.prefetch.url, outcome.result
        has_arrived = result.in_cache or result is Result.UNCACHEABLE
        if has_arrived or any(url in job.asked for job, _, _ in self._waiting_for(url)):
            self._served(url)

    def document_read(self, event: DocumentRead, offer: Offer) -> None:
        read = event.read
        if not read.lookup:
            return
        self._reading.discard((read.lookup, read.stale_ok))
        if event.found:
            remember(self._answers, read.lookup, (event.content, event.time), MOST_ANSWERS)
        if read.is_guess:
            wrong = 0 if event.content else self._wrong_guesses.get(host_of(read.url), (0, 0.0))[0] + 1
            remember(self._wrong_guesses, host_of(read.url), (wrong, event.time), MOST_HOSTS)
        for walker in self._waiting_for(read.url):
            job = walker.job
            if event.content and read.url in job.asked:
                remember(self._reached, host_of(read.url), None, MOST_HOSTS)
            if event.found and not read.stale_ok:
                job.cached.add(read.url)
            if not event.found and read.stale_ok and self._fetch_again(job, read, event.time, offer):
                continue
            if (event.found or read.stale_ok) and read.lookup in job.pending[read.url]:
                job.pending[read.url].remove(read.lookup)
                job.answer(read.lookup, event.content)
                if not job.pending[read.url]:
                    del job.pending[read.url]
            self._update(walker, event.time)

    def advance(self, now: float) -> None:
        while self._walkers and next(iter(self._walkers.values())).path.request.time < now - _ENDED_AFTER:
            self._end(next(iter(self._walkers)))

    def is_public(self, url: str) -> bool:
        job = self._job_naming(url)
        return job is not None and (job.steps[url].is_index or url.endswith(job.walk.ecosystem.endings))

    def usual_variant(self, url: str) -> Variant | None:
        if not (job := self._job_naming(url)):
            return None
        ecosystem = job.walk.ecosystem
        return ecosystem.index_variants[0] if job.steps[url].is_index else ecosystem.file_variant

    def _fetch_again(self, job: Job, read: Read, now: float, offer: Offer) -> bool:
        """Squid keeps no reply to a request with no-store, as Maven 3.9 sends. Says if ours is on its way."""
        url = read.url
        if url in job.asked and url not in job.fetched_again and not read.is_guess:
            job.fetched_again.add(url)
            if read.lookup and not read.lookup.is_large:
                facts = UrlFacts(size=DOCUMENT_SIZE)
                offer(Candidate(url, self.name, url, now, _LEADS_TO_HITS, facts, read.variant, vouched=True))
        return bool(self.context.in_flight(url))

    def _job_naming(self, url: str) -> Job | None:
        """A root is left out, since only its shape suggests that it is a package's."""
        jobs = (walker.job for walker in self._walkers.values()) if host_of(url) in self._reached else ()
        return next((job for job in jobs if url in job.steps and job.steps[url].after), None)

    def _walker_for(self, request: Request) -> _Walker | None:
        """The job that the request belongs to, or that it begins."""
        file = identify(request.url)
        for ecosystem in [file.ecosystem] if file else self._ecosystems:
            walker = self._walkers.get(key := (request.client, ecosystem))
            if walker and (_is_too_long(walker.job, request.time) or walker.job.is_repeated_by(request)):
                self._end(key)
                walker = None
            if walker and (file or walker.job.step_at(request.url) or self._root(ecosystem, request)):
                self._walkers.move_to_end(key)
                return walker
            if ecosystem in self._ecosystems and self._root(ecosystem, request):
                return self._begin(key, request)
        return None

    def _root(self, ecosystem: Ecosystem, request: Request) -> Requirement | None:
        """The package that a request names, if a walk can start from it."""
        if request.content_type:
            may_be_index = request.content_type.endswith(ecosystem.index_types)
        else:  # a 304 has no type
            may_be_index = (index := ecosystem.index_at(request.url)) is not None and index.certain
        if not (may_be_index or ecosystem.may_identify(request.url)):
            return None
        root = ecosystem.requirement_at(request.url)
        if not (root and root.repository):
            return None
        wrong, when = self._wrong_guesses.get(host_of(request.url), (0, 0.0))
        has_given_up = wrong >= _MOST_WRONG_GUESSES and request.time < when + _GUESS_AGAIN_AFTER
        return None if has_given_up and not self._locator.is_public(request.url) else root

    def _is_familiar(self, job: Job, url: str) -> bool:
        """Whether rules say what follows it. Nothing need follow a job's last files."""
        items, item, step = self.context.rules.items, self._locator.item_of(url), job.step_at(url)
        is_known_file = items.facts(item) and identify(url) and (not step or step.is_large)
        return bool(is_known_file or items.followers(item, LEAST_CONFIDENCE))

    def _begin(self, key: _Key, request: Request) -> _Walker:
        if len(self._walkers) >= MOST_JOBS:
            self._end(next(iter(self._walkers)))
        job = Job(key[1], self._locator.clients.platform(*key), request.time)
        layout = Layout(job, self.context, self._reached)
        self._walkers[key] = _Walker(job, self.context.lookahead.open(self.name, request, layout), layout)
        return self._walkers[key]

    def _end(self, key: _Key) -> None:
        job, path, _ = self._walkers.pop(key)
        path.close()
        for url in job.looked_up:
            del self._looked_up_by[url][job]
            if not self._looked_up_by[url]:
                del self._looked_up_by[url]

    def _update(self, walker: _Walker, now: float) -> None:
        job = walker.job
        self._look_up(walker, now)
        # A line may be for a dependency that a document being read is about to name.
        while job.unplaced and (job.step_at(job.unplaced[0].url) or job.asked.keys().isdisjoint(job.pending)):
            self._place(job, job.unplaced.pop(0))
            self._look_up(walker, now)
        walker.layout.changes += 1
        walker.path.confirmed = job.evidence
        # The history knows the versions and sizes too, so `runs` does better with a familiar job.
        if not job.is_familiar and host_of(walker.path.request.url) in self._reached:
            walker.path.lead(now)

    def _place(self, job: Job, request: Request) -> None:
        """Takes a line as confirmation, as a new root, or as a correction of our choice."""
        ecosystem, url, clients = job.walk.ecosystem, request.url, self._locator.clients
        step, file = job.step_at(url), identify(url)
        if request.variant.accept is not None:
            job.variants[step.is_index if step else not file] = request.variant
        if file:
            clients.learn_platform(request.client, ecosystem, job.walk.release_at(file.package, url))
        if file and job.skips_metadata is not False:
            job.skips_metadata = ecosystem.skips_metadata(url)
        if step:
            if step.after:
                job.record_expected(request, step)
        elif root := self._root(ecosystem, request):
            job.surprises += bool(file and job.give_up_other_versions(file))
            job.add(job.root_explaining(root))
        elif (taken := ecosystem.requirement_at(url)) and (repository := job.walk.repository_of(taken.name)):
            # Until the client has taken a root's file, we know neither its version nor the platform.
            job.surprises += job.confirmed > 0
            job.add(taken._replace(repository=repository))
        platform = clients.platform(request.client, ecosystem)
        platform = platform._replace(skips_metadata=bool(job.skips_metadata))
        if platform != job.walk.platform:
            job.move_to(platform)

    def _look_up(self, walker: _Walker, now: float) -> None:
        job = walker.job
        while lookups := job.walk.take_lookups():
            for lookup in lookups:
                job.looked_up.add(lookup.url)
                self._looked_up_by.setdefault(lookup.url, {})[job] = walker
                answer, when = self._answers.get(lookup, (None, None))
                if when is not None and now < when + _ANSWERS_LAST:
                    job.answer(lookup, answer)
                    continue
                job.pending.setdefault(lookup.url, []).append(lookup)
                if lookup.url in job.asked or not self.context.in_flight(lookup.url):
                    self._read(job, lookup, just_served=lookup.url in job.asked)

    def _served(self, url: str) -> None:
        for job, _, _ in self._waiting_for(url):
            for lookup in job.pending[url]:
                self._read(job, lookup, just_served=True)

    def _waiting_for(self, url: str) -> list[_Walker]:
        return [walker for job, walker in self._looked_up_by.get(url, {}).items() if url in job.pending]

    def _read(self, job: Job, lookup: Lookup, *, just_served: bool) -> None:
        if (lookup, just_served) not in self._reading:
            self._reading.add((lookup, just_served))
            url, variant = lookup.url, job.variant(is_index=lookup.is_index)
            is_known = host_of(url) in self._reached or self._locator.is_public(url)
            is_guess = url in job.asked and not is_known
            self.context.reads.send(Read(url, job.walk.ecosystem, variant, {}, just_served, lookup, is_guess))


def _is_too_long(job: Job, now: float) -> bool:
    return now > job.started + _LONGEST_JOB or len(job.asked) > MOST_LINES
