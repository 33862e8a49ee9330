"""What Squid holds, what the origin is like, and who comes."""

from enum import Enum, auto
from typing import NamedTuple

from benchmarks.clients.origin import Link
from benchmarks.clients.programs import PROGRAMS
from benchmarks.clients.programs.apt import UpgradingApt
from benchmarks.clients.programs.ffmpeg import NEW_FILM, SEGMENT_SECONDS
from benchmarks.clients.programs.program import Program

_PACKAGES, _FILMS = ("apt", "pip", "npm"), ("hls", "dash")


class Cache(Enum):
    EMPTY = auto()
    FRESH = auto()  # holds all of the job
    YESTERDAY = auto()  # holds all of the job as it was before a release, and its indexes are stale


class Errand(NamedTuple):
    program: Program
    job: str
    share: float = 1.0  # of its requests, after which the client is killed


def _known_job(programs, job):
    return [Errand(program, list(program.jobs)[job]) for program in programs]


def _upgrade(*_):
    return _known_job([UpgradingApt()], 0)


def _new_film(programs, _):
    return [Errand(program, NEW_FILM) for program in programs]


def _mix(programs, job):
    """Of each client's jobs, the second is broken off a third of the way, and nobody finishes it."""
    return [
        Errand(program, list(program.jobs)[(job + turn) % 3], share)
        for turn, share in enumerate((1.0, 1 / 3, 1.0))
        for program in programs
    ]


def _leavers(programs, _):
    """One viewer for each film, known or new. ffmpeg samples both renditions, and asks one segment ahead."""
    viewers = [type(player)(leaves_after=2.5 * SEGMENT_SECONDS) for player in programs]
    return [Errand(viewer, film) for viewer in viewers for film in (*viewer.jobs, NEW_FILM)]


class Situation(NamedTuple):
    title: str
    clients: tuple[str, ...]
    errands: object = _known_job
    cache: Cache = Cache.EMPTY
    link: Link = Link()
    has_oracle: bool = True
    together: bool = False  # one Squid and one daemon for all the clients
    in_fleet: bool = False  # another node has seen the history, and shares only PostgreSQL


SITUATIONS = {
    "empty": Situation("Empty cache, known job", _PACKAGES + _FILMS),
    "pages": Situation("Known paths on a static site", ("chromium",)),
    "fresh": Situation(
        "Everything fresh", (*_PACKAGES, *_FILMS, "chromium"), cache=Cache.FRESH, has_oracle=False
    ),
    "mix": Situation(
        "A mix of jobs on one daemon, a third broken off",
        _PACKAGES + _FILMS,
        _mix,
        has_oracle=False,
        together=True,
    ),
    "capped": Situation(
        "Empty cache, origin capped at 2 MB/s", _PACKAGES + _FILMS, link=Link(total_rate=2e6)
    ),
    "morning": Situation("The morning after a release", _PACKAGES, cache=Cache.YESTERDAY),
    "upgrade": Situation("The first `apt upgrade` after a release", ("apt",), _upgrade, Cache.YESTERDAY),
    "new-film": Situation("A film that nobody has asked for", _FILMS, _new_film),
    "leavers": Situation("Viewers who leave after three segments", _FILMS, _leavers, has_oracle=False),
    "live": Situation("A live stream", ("hls-live",), _new_film, has_oracle=False),
    "single-file": Situation("Single-file HLS", ("hls-single",), has_oracle=False),
    "fleet": Situation("A job seen only at another node", _PACKAGES, in_fleet=True),
}


class Case(NamedTuple):
    """A situation with its clients and jobs chosen: one row of the results."""

    name: str
    programs: list[Program]
    errands: list[Errand]

    @property
    def situation(self):
        return SITUATIONS[self.name]

    @property
    def label(self):
        clients = "+".join(program.name for program in self.programs)
        return clients if len(self.errands) > 1 else f"{clients}/{self.errands[0].job}"


def cases(situations, clients, jobs):
    """`jobs` are numbers from 0."""
    found = {}
    for name in situations:
        situation = SITUATIONS[name]
        programs = [PROGRAMS[client] for client in situation.clients if client in clients]
        groups = [programs] if programs and situation.together else [[each] for each in programs]
        for group in groups:
            for job in jobs:
                case = Case(name, group, situation.errands(group, job))
                found.setdefault((name, case.label), case)
    return list(found.values())
