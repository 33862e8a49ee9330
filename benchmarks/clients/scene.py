"""A situation with its numbers drawn: what Squid holds, what the origin is like, and who comes."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from benchmarks.clients.history import Past
from benchmarks.clients.origin import Link
from benchmarks.clients.programs.program import Program
from benchmarks.clients.proxy import SquidOptions


class Cache(Enum):
    EMPTY = auto()
    FRESH = auto()  # holds all of the job
    YESTERDAY = auto()  # holds all of the job as it was before a release, and its indexes are stale


class Errand(NamedTuple):
    program: Program
    job: str
    most_requests: int | None = None  # the client is killed once so many have been answered
    pause: float = 0  # seconds before it comes


class Scene(NamedTuple):
    errands: list[Errand]
    link: Link
    cache: Cache = Cache.EMPTY
    past: Past = Past.ALL_JOBS
    squid: SquidOptions = SquidOptions()
    companion: Callable | None = None  # another client, who is busy beside the errands
    taught_by: Program | None = None  # whose jobs the history holds, if not those of the errands' programs
    at_once: bool = False  # the errands are run side by side, from one address

    @property
    def programs(self):
        return list({errand.program.name: errand.program for errand in self.errands}.values())

    @property
    def teachers(self):
        return [self.taught_by] if self.taught_by else self.programs

    def catalog(self, released=False):
        programs = [self.taught_by] * bool(self.taught_by) + self.programs
        return {url: each for program in programs for url, each in program.catalog(released).items()}
