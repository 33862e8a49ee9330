"""How each situation's scene is drawn. Each function takes a client's name and a `Draw`."""

from itertools import product

from benchmarks.clients.companions import Bystander, Crowd, RangeReader
from benchmarks.clients.history import Past, recorded_visit
from benchmarks.clients.origin import Link
from benchmarks.clients.programs import PROGRAMS
from benchmarks.clients.programs.apt import UpgradingApt
from benchmarks.clients.programs.curl import Curl
from benchmarks.clients.programs.ffmpeg import NEW_FILM, SEGMENT_SECONDS
from benchmarks.clients.programs.maven import Maven
from benchmarks.clients.programs.npm_trees import TreeNpm
from benchmarks.clients.programs.python_trees import TreePip
from benchmarks.clients.programs.trees import Tree
from benchmarks.clients.programs.viewer import Viewer
from benchmarks.clients.proxy import SquidOptions
from benchmarks.clients.scene import Cache, Errand, Scene

_KB, _MB = 1000, 1000_000


def _spare_link(draw):
    return Link(delay=draw.between(0.09, 0.22, 0.15), rate=draw.between(3e6, 8e6, 4e6))


def _full_link(draw):
    return Link(delay=draw.between(0.05, 0.2, 0.15), rate=None, total_rate=draw.between(1.2e6, 4e6, 2e6))


def _program(client, draw):
    if client == "curl":
        return Curl(draw.between(30, 80, 60), draw.between(100 * _KB, 600 * _KB, 300 * _KB), draw.seed)
    if client == "viewer":
        return Viewer(draw.between(40, 90, 60), draw.between(200 * _KB, 900 * _KB, 500 * _KB))
    return PROGRAMS[client]


def _one_job(program, draw):
    return [Errand(program, draw.one_of(program.jobs))]


def known_job(client, draw):
    return Scene(_one_job(_program(client, draw), draw), _spare_link(draw))


def known_job_but(**changes):
    return lambda client, draw: known_job(client, draw)._replace(**changes)


def capped(client, draw):
    return Scene(_one_job(_program(client, draw), draw), _full_link(draw))


def upgrade(_, draw):
    return Scene(
        _one_job(UpgradingApt(), draw), _spare_link(draw), Cache.YESTERDAY, taught_by=PROGRAMS["apt"]
    )


def new_film(client, draw):
    return Scene([Errand(_program(client, draw), NEW_FILM)], _spare_link(draw))


def mix(_, draw):
    """Of each client's jobs, the second is broken off, and nobody finishes it."""
    programs = [PROGRAMS[client] for client in ("apt", "pip", "npm", "hls", "dash")]
    errands = []
    for turn, program in product(range(3), programs):
        job = list(program.jobs)[(draw.seed + turn) % 3]
        early = round(draw.between(0.1, 0.6, 1 / 3) * len(recorded_visit(program, job)))
        errands.append(Errand(program, job, early if turn == 1 else None))
    return Scene(errands, _spare_link(draw))


def leavers(client, draw):
    """One viewer for each film, known or new."""
    player, errands = _program(client, draw), []
    for film, usual in zip((*player.jobs, NEW_FILM), (4, 5, 6, 7), strict=True):
        errands.append(Errand(player.leaving_after(draw.between(2, 12, usual)), film))
    return Scene(errands, _spare_link(draw), taught_by=player)


def stalls(_, draw):
    link = _full_link(draw)
    size = int(link.total_rate * SEGMENT_SECONDS * draw.between(0.5, 0.75, 0.625))
    viewer = Viewer(draw.between(40, 90, 60), size, buffer=draw.between(2, 10, 5))
    film = draw.one_of((NEW_FILM, *viewer.jobs))
    return Scene([Errand(viewer.leaving_after(draw.between(10, 16, 14)), film)], link, taught_by=viewer)


def bystander(client, draw):
    companion = Bystander(draw.between(100 * _KB, 300 * _KB, 200 * _KB), draw.between(0.5, 1.5, 1.0))
    return capped(client, draw)._replace(companion=companion)


def busy(client, draw):
    scene, crowd = known_job(client, draw), Crowd(draw.between(6, 10, 8), draw.between(_MB, 2 * _MB, _MB))
    return scene._replace(errands=[scene.errands[0]._replace(pause=3)], companion=crowd)


def overlapping(client, draw):
    program = _program(client, draw)
    spared = draw.one_of(program.jobs)
    return Scene(
        [Errand(program, job) for job in program.jobs if job != spared], _spare_link(draw), at_once=True
    )


def too_big(_, draw):
    largest = draw.between(2000, 5000, 4096)
    curl = Curl(
        draw.between(5, 12, 6), int(largest * 1024 * draw.between(1.1, 1.5, 1.2)), draw.seed, spread=0
    )
    link = Link(delay=draw.between(0.05, 0.2, 0.15), rate=None, total_rate=draw.between(3e6, 6e6, 4e6))
    return Scene(_one_job(curl, draw), link, squid=SquidOptions(largest_kb=largest))


def rate_limit(_, draw):
    """A client alone stays under the limit, since it waits for each answer."""
    link = _spare_link(draw)
    link = link._replace(most_requests=round(draw.between(1.6, 3.0, 2.25) / link.delay))
    curl = Curl(
        draw.between(40, 80, 60), draw.between(10 * _KB, 80 * _KB, 30 * _KB), draw.seed, may_fail=True
    )
    first, second, _ = curl.jobs
    return Scene([Errand(curl, first), Errand(curl, second, pause=60)], link)


def ranges(_, draw):
    curl = Curl(draw.between(12, 20, 16), draw.between(2 * _MB, 5 * _MB, 4 * _MB), draw.seed, spread=0)
    return Scene(_one_job(curl, draw), _spare_link(draw), companion=RangeReader(draw.between(1, _MB, 100)))


def small_cache(_, draw):
    curl = Curl(draw.between(40, 70, 60), draw.between(700 * _KB, 1300 * _KB, _MB), draw.seed)
    squid = SquidOptions(cache_mb=draw.between(6, 12, 8), largest_kb=4096)
    return Scene([Errand(curl, job) for job in list(curl.jobs)[:2]], _spare_link(draw), squid=squid)


def one_address(client, draw):
    """Without pipelining, which would leave apt little to gain."""
    squid = SquidOptions(pipelining=client != "apt")
    return known_job(client, draw)._replace(past=Past.ONE_ADDRESS, squid=squid)


def never_seen(client, draw):
    """A name such as pip-deep stands for a tree of that shape, which is made from the seed."""
    if client in PROGRAMS:
        return known_job(client, draw)._replace(past=Past.OTHER_JOBS)
    ecosystem, _, shape = client.partition("-")
    return _on_a_tree({"pip": TreePip, "npm": TreeNpm, "maven": Maven}[ecosystem], shape or "wide", draw)


def first_job(client, draw):
    return never_seen(client, draw)._replace(past=Past.NOTHING)


def cancelled(client, draw):
    scene = never_seen(client, draw)
    return scene._replace(errands=[scene.errands[0]._replace(most_requests=draw.between(2, 15, 6))])


def on_a_tree(**kinds):
    """For a job that takes only a part of the tree. `kinds` are by client."""
    return lambda client, draw: _on_a_tree(kinds[client], draw.one_of(("wide", "binary", "deep")), draw)


def _on_a_tree(kind, shape, draw):
    teacher = Maven(Tree("wide", -1)) if kind is Maven else PROGRAMS[kind.name]
    return Scene(_one_job(kind(Tree(shape, draw.seed)), draw), _spare_link(draw), taught_by=teacher)
