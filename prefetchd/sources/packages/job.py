"""One client's installation: the walk of its dependencies, and how far its requests have borne that out."""

from prefetchd.ecosystems.base import Ecosystem, Lookup, PackageFile, Platform, Requirement
from prefetchd.ecosystems.walk import Step, Walk
from prefetchd.model import Request, Variant
from prefetchd.sources.packages.siblings import Siblings
from prefetchd.sources.run_plan import RETRY_WITHIN

_SKIPPED_AFTER = 1.0  # seconds; a client asks for one package's dependencies in order, or all at once
_TRUSTED_AFTER = 6  # requests
_UNDER_WAY_AFTER = 32  # requests, about as many as the opening credit lets us waste
_WORTH_A_GUESS = 1 << 20  # bytes of a file that is fetched for a trusted client with no evidence of its own
_PRIOR = 9  # a walk is presumed to have been right so many times, and wrong once


class Job:
    def __init__(self, ecosystem: Ecosystem, platform: Platform, started: float) -> None:
        self.walk, self.started = Walk(ecosystem, platform), started
        self.asked: dict[str, float] = {}  # by URL: when
        self.cached: set[str] = set()  # documents that Squid had before we or the client asked
        self.fetched_again: set[str] = set()  # documents of which Squid did not keep the client's copy
        self.pending: dict[str, list[Lookup]] = {}  # by URL
        self.looked_up: set[str] = set()  # a wheel with no metadata file is a document too
        self.unplaced: list[Request] = []  # lines that wait for the documents before them to be read
        self.variants: dict[bool, Variant] = {}  # how the client asks for indexes (True) and for files
        self.skips_metadata: bool | None = None  # until it has taken a file
        self.confirmed = self.surprises = self.answers = 0
        self.took_dependency = self.took_file = False  # as expected
        self.siblings = {True: Siblings(), False: Siblings()}  # of indexes (True), and of other documents
        self._is_downloading = False  # its latest request was for a file that we expected
        self.is_familiar = True  # rules have said what follows each of its requests
        self._roots: list[Requirement] = []
        self._given_up: set[str] = set()  # documents of which the client took another version
        self.steps: dict[str, Step] = {}  # by URL, in the client's order, as last laid out
        self._has_grown = False  # since then
        self._documents_left = 0

    def is_repeated_by(self, request: Request) -> bool:
        """Whether the client, or another behind its address, is starting over. A quick repeat is a retry."""
        first, when = next(iter(self.asked.items()), ("", 0.0))
        return request.url == first and request.start > when + RETRY_WITHIN

    def step_at(self, url: str) -> Step | None:
        if url not in self.steps:
            self._update_steps()
        return self.steps.get(url)

    @property
    def evidence(self) -> int:
        """The steps of depth that the client has earned: one a request, and two once it is trusted."""
        requests = self._consistent_requests
        return max(0, requests + max(0, requests - _TRUSTED_AFTER) - 4 * self.surprises)

    @property
    def _consistent_requests(self) -> int:
        """A further root shows an installation as much as an expected request does."""
        return self.confirmed + len(self._roots) - 1

    @property
    def may_name_more_roots(self) -> bool:
        """A client with a list of packages looks them all up before any of their dependencies."""
        return len(self._roots) > 1 and not self.took_dependency

    def is_under_way(self, *, is_reading: bool) -> bool:
        """Whether the client has come too far to be only looking, or to be cancelled early."""
        is_past_half = not is_reading and self._consistent_requests > self._documents_left
        return self.took_file or is_past_half or self._consistent_requests >= _UNDER_WAY_AFTER

    def is_guess(self, file: Step) -> bool:
        """Whether nothing has shown that the client wants this version. An index lists them all."""
        naming = self.steps.get(file.after)
        return not self.took_file and naming is not None and naming.is_index

    def variant(self, *, is_index: bool) -> Variant:
        """Unknown if the log has no headers. The source's `usual_variant` then supplies them."""
        ecosystem = self.walk.ecosystem
        usual = ecosystem.index_variants[0] if is_index else ecosystem.file_variant
        return self.variants.get(is_index, usual) if self.variants else Variant()

    def add(self, requirement: Requirement) -> None:
        self._roots.append(requirement)
        self._is_downloading = False
        self.walk.add(requirement)
        self._has_grown = True

    def record_expected(self, request: Request, step: Step) -> None:
        """Takes the line of a step that a document named."""
        self.confirmed += 1
        self.took_file |= step.is_large
        self._is_downloading = step.is_large and step.url not in self.looked_up
        self.took_dependency |= step.is_index
        naming = self.steps.get(step.after)
        dependent = naming.after if naming and naming.package == step.package else step.after
        if dependent and not step.is_large:
            self.siblings[step.is_index].record(request, dependent)

    def root_explaining(self, unexpected: Requirement) -> Requirement:
        """An earlier root with an extra that needs it, or else itself. Roots come before any dependency."""
        has_dependencies = any(step.is_index and step.after for step in self.steps.values())
        if has_dependencies and not self.took_dependency:
            return unexpected
        return self.walk.root_needing(unexpected.name) or unexpected

    def give_up_other_versions(self, taken: PackageFile) -> bool:
        """Says whether we expected any, as when a Maven project manages the versions below it."""
        others = {
            url
            for url, step in self.steps.items()
            if step.package.endswith(taken.package) and url not in self.asked
            if (file := self.walk.ecosystem.identify(url)) and file.item == taken.item
        }
        self._given_up |= others
        return bool(others)

    def answer(self, lookup: Lookup, answer: object) -> None:
        self.walk.answer(lookup, answer)
        self.answers += 1
        self._has_grown = True

    def move_to(self, platform: Platform) -> None:
        """The client has shown what it runs on, so every choice is made again."""
        roots, self._roots, self.pending, self.steps = self._roots, [], {}, {}
        self.walk = Walk(self.walk.ecosystem, platform)
        for root in roots:
            self.add(root)

    def ahead(self, now: float) -> tuple[list[Step], list[Step], float]:
        """The documents and the files that the client has yet to ask for, and the chance that it will."""
        self._update_steps()
        skipped = self._skipped(now)
        misses = self.surprises + len(skipped)
        chance = 1 - (1 + 2 * misses) / (1 + _PRIOR + self.confirmed + 2 * misses)
        is_trusted = self._consistent_requests >= _TRUSTED_AFTER and not misses
        skipped |= self._given_up
        documents, files = list[Step](), list[Step]()
        for url, step in self.steps.items():
            if url in self.asked or url in self.cached:
                continue
            if url in skipped or step.after in skipped:
                skipped.add(url)
            elif not step.is_large:
                documents.append(step)
            elif self._is_due(step, is_trusted):
                (documents if step.url in self.looked_up else files).append(step)
        if self._is_downloading:  # it has settled on its packages, and has the others already
            documents, files = [], [step for step in files if step.after in self.asked]
        self._documents_left = len(documents)
        return documents, files, chance

    def _update_steps(self) -> None:
        if self._has_grown:
            self.steps, self._has_grown = {step.url: step for step in self.walk.steps()}, False

    def _is_due(self, file: Step, is_trusted: bool) -> bool:
        """Whether the client has shown enough to be sent a package's own file."""
        naming = self.steps.get(file.after)
        if naming and naming.is_index and not naming.after:
            return False  # a root's index does not say which version was asked for
        is_urgent = file.size >= _WORTH_A_GUESS or file.url in self.looked_up
        return (is_trusted and is_urgent) or (self.confirmed > 0 and file.after in self.asked)

    def _skipped(self, now: float) -> set[str]:
        """The documents that the client has passed over, as it does those of packages that it has."""
        skipped, passed = set(), set()
        for url, step in reversed(self.steps.items()):
            if step.is_only_way and self.asked.get(url, now) < now - _SKIPPED_AFTER:
                passed.add(step.after)
            elif url not in self.asked and step.after in passed and not step.is_large:
                skipped.add(url)
        return skipped
