"""The situations: for each, its clients, how its scene is drawn, and what is required of it."""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.clients import scenes, targets
from benchmarks.clients.draw import Draw
from benchmarks.clients.history import Past
from benchmarks.clients.programs.npm_trees import HalfInstalledNpm, NpmView, PinnedNpm
from benchmarks.clients.programs.python_trees import HalfInstalledPip, PinnedPip
from benchmarks.clients.proxy import SquidOptions
from benchmarks.clients.scene import Cache
from benchmarks.clients.scenes import known_job, known_job_but, on_a_tree
from benchmarks.clients.targets import gain, no_slower, nothing_unlisted, traffic_within, within_budget


class Situation(NamedTuple):
    title: str
    clients: str
    draw_scene: Callable
    required: list[Callable]  # besides the same bytes and a true `status`, which all require
    twice: bool = False  # on one daemon; Squid is restarted in between, and so loses its cache
    warmed: bool = False  # `prefetchd warm` is given the job's lock file first
    in_fleet: bool = False  # another node has seen the history, and shares only PostgreSQL

    @property
    def has_oracle(self):
        return gain in self.required or targets.gain_in_hits in self.required

    @property
    def simulated(self):
        return targets.true_simulation in self.required


_FORETOLD = [gain, targets.true_simulation]
_WALKED = [gain, traffic_within(requests=0.35, bytes=0.25)]
_HARMLESS = [targets.within_opening_budget, no_slower]

SITUATIONS = {
    "empty": Situation(
        "Empty cache, known job", "pip pip-26.1 npm hls dash curl", known_job, _FORETOLD, True
    ),
    "pipelined": Situation("Known apt job, with Squid's pipelining", "apt", known_job, [no_slower]),
    "unpipelined": Situation(
        "Known apt job, without it", "apt", known_job_but(squid=SquidOptions(pipelining=False)), _FORETOLD
    ),
    "parallel": Situation(
        "Known job of a client that asks for everything at once",
        "uv uv-bare npm-ci",
        known_job,
        [no_slower, traffic_within(requests=0.15)],
    ),
    "pages": Situation(
        "Known paths on a static site", "chromium", known_job, [targets.gain_in_hits, targets.true_simulation]
    ),
    "fresh": Situation(
        "Everything fresh",
        "apt pip npm hls dash chromium",
        known_job_but(cache=Cache.FRESH),
        [targets.origin_left_alone, targets.true_simulation],
    ),
    "mix": Situation("A mix of jobs on one daemon, a third broken off", "all", scenes.mix, [within_budget]),
    "morning": Situation(
        "The morning after a release",
        "pip npm",
        known_job_but(cache=Cache.YESTERDAY),
        [gain, nothing_unlisted],
    ),
    "upgrade": Situation(
        "The first `apt upgrade` after a release", "apt", scenes.upgrade, [no_slower, nothing_unlisted]
    ),
    "one-address": Situation("A history from one address", "apt pip npm", scenes.one_address, [gain]),
    "overlapping": Situation(
        "Two known jobs at once, from one address", "curl pip", scenes.overlapping, [gain]
    ),
    "busy": Situation("A known job on a wide link that others keep busy", "curl", scenes.busy, [gain]),
    "fleet": Situation("A job seen only at another node", "pip npm", known_job, _FORETOLD, in_fleet=True),
    "partial": Situation("Objects once read in part", "curl", known_job_but(past=Past.WITH_PARTS), [gain]),
    "never-seen": Situation(
        "A job that nobody has run, with others in the history",
        "pip pip-science pip-bare pip-deep pip-binary npm npm-tools npm-deep maven maven-deep",
        scenes.never_seen,
        _WALKED,
    ),
    "first-job": Situation(
        "A new daemon's first job", "pip pip-26.1 pip-deep pip-binary", scenes.first_job, _WALKED
    ),
    "half-installed": Situation(
        "Half of the tree is installed",
        "pip npm",
        on_a_tree(pip=HalfInstalledPip, npm=HalfInstalledNpm),
        _HARMLESS,
    ),
    "pinned": Situation(
        "Pinned to old versions", "pip npm", on_a_tree(pip=PinnedPip, npm=PinnedNpm), _HARMLESS
    ),
    "looking": Situation("`npm view` alone", "npm", on_a_tree(npm=NpmView), _HARMLESS),
    "cancelled": Situation(
        "A new job, cancelled early", "pip pip-binary npm maven", scenes.cancelled, _HARMLESS
    ),
    "warmed": Situation(
        "After `prefetchd warm`",
        "npm-ci uv-sync pip-r",
        known_job_but(past=Past.NOTHING),
        [targets.mostly_hits, traffic_within(requests=0.2, bytes=0.2)],
        warmed=True,
    ),
    "new-film": Situation("A film that nobody has asked for", "hls dash viewer", scenes.new_film, [gain]),
    "leavers": Situation("Viewers who leave", "hls dash viewer", scenes.leavers, [within_budget, no_slower]),
    "live": Situation(
        "A live stream", "hls-live", scenes.new_film, [within_budget, no_slower, nothing_unlisted]
    ),
    "single-file": Situation("Single-file HLS", "hls-single", known_job, [within_budget, no_slower]),
    "capped": Situation("Known job on a full link", "apt pip npm hls dash", scenes.capped, [no_slower]),
    "stalls": Situation("A film on a full link", "viewer", scenes.stalls, [targets.no_more_stalls]),
    "bystander": Situation(
        "A bystander during a known job on a full link",
        "curl pip",
        scenes.bystander,
        [targets.bystander_spared, no_slower],
    ),
    "too-big": Situation(
        "Files that Squid does not keep", "curl", scenes.too_big, [targets.slower_by_at_most(0.15)]
    ),
    "rate-limit": Situation(
        "An origin that limits requests", "curl", scenes.rate_limit, [targets.seldom_refused]
    ),
    "ranges": Situation(
        "A range of a file that we are downloading", "curl", scenes.ranges, [targets.right_ranges]
    ),
    "small-cache": Situation("Two jobs through a small cache", "curl", scenes.small_cache, [within_budget]),
}
CLIENTS = sorted({client for situation in SITUATIONS.values() for client in situation.clients.split()})


class Case(NamedTuple):
    """A situation with its client and seed chosen."""

    name: str
    client: str
    seed: int

    @property
    def situation(self):
        return SITUATIONS[self.name]

    def scene(self):
        return self.situation.draw_scene(self.client, Draw(self.seed))

    def __str__(self):
        return f"{self.name}-{self.client}-{self.seed}"


def cases(situations, clients, seeds):
    return [
        Case(name, client, seed)
        for name in situations
        for client in SITUATIONS[name].clients.split()
        if client in clients
        for seed in seeds
    ]


def checks(comparison):
    required = [*SITUATIONS[comparison.situation].required, targets.same_bytes, targets.true_status]
    return [check for target in required for check in target(comparison)]
