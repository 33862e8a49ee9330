"""The past that the daemon learns from: six visitors for each of a client's three jobs.

Each job is really done three times through one Squid: on a cold cache, hours later when the indexes are
stale, and again at once. To spare time, the other three visitors are copies of the last two, with other
times and addresses.
"""

import shutil
import tempfile
import time
from enum import Enum, auto
from itertools import count, product
from pathlib import Path

from benchmarks.clients.lines import parse, shifted, text_of
from benchmarks.clients.origin import INSTANT, LAST_NIGHT, Link, Origin
from benchmarks.clients.proxy import CLIENT_NETWORK, Proxy, SquidOptions
from benchmarks.clients.shelf import shelved
from benchmarks.clients.visit import visit

FIRST_CLIENT = f"{CLIENT_NETWORK}1"

_HOUR = 3600
_RECORDED = {"cold": Link(backdate=LAST_NIGHT), "stale": Link(), "warm": Link()}
# Which recording each visitor repeats, and how long ago.
_VISITORS = (
    ("cold", 60 * _HOUR),
    ("stale", 48 * _HOUR),
    ("warm", 48 * _HOUR - 90),
    ("stale", 36 * _HOUR),
    ("warm", 36 * _HOUR - 90),
    ("stale", 24 * _HOUR),
)
_BETWEEN_JOBS, _BETWEEN_A_FARMS_JOBS = 20, 90


class Past(Enum):
    ALL_JOBS = auto()
    OTHER_JOBS = auto()  # all but those that are about to be done
    NOTHING = auto()
    ONE_ADDRESS = auto()  # all jobs, one every 90 s, from the address of the client that is about to come
    WITH_PARTS = auto()  # all jobs, and somebody who read a part of each object


def _recording(program, pipelining):
    def record(folder):
        options = SquidOptions(pipelining=pipelining)
        with Origin() as origin, Proxy(origin, options) as proxy, tempfile.TemporaryDirectory() as scratch:
            origin.publish(program.catalog())
            for number, (kind, job) in enumerate(product(_RECORDED, program.jobs), 1):
                origin.set_link(_RECORDED[kind])
                address = f"{CLIENT_NETWORK}{number}"
                visit(program, job, proxy, address, Path(scratch))
                lines = [line for line in proxy.all_lines() if line.address == address]
                (folder / f"{job}-{kind}.log").write_text(text_of(lines))

    return shelved(f"{program.name}-history", (program.catalog(), program, _RECORDED, pipelining), record)


def recorded_visit(program, job, kind="cold", pipelining=True):
    if lines := program.written_visit(job):
        return lines
    return parse((_recording(program, pipelining) / f"{job}-{kind}.log").read_text())


def left_behind(program, job, name):
    """A file that the program writes as it does the job, such as a lock file."""

    def rehearse(folder):
        with Origin() as origin, Proxy(origin) as proxy, tempfile.TemporaryDirectory() as scratch:
            origin.publish(program.catalog())
            origin.set_link(INSTANT)
            visit(program, job, proxy, FIRST_CLIENT, Path(scratch), keep_home=True)
            shutil.copy(next(Path(scratch).glob(f"*/{name}")), folder)

    return shelved(f"{program.name}-{name}", (program.catalog(), program, job), rehearse) / name


def history(scene):
    if scene.past is Past.NOTHING:
        return []
    coming = {errand.job for errand in scene.errands} if scene.past is Past.OTHER_JOBS else ()
    visits = [
        (recorded_visit(program, job, kind, scene.squid.pipelining), ago - number * _BETWEEN_JOBS)
        for program, (kind, ago) in product(scene.teachers, _VISITORS)
        for number, job in enumerate(program.jobs)
        if job not in coming
    ]
    addresses = (f"192.0.2.{number}" for number in count(1))
    if scene.past is Past.ONE_ADDRESS:
        visits = [(lines, (len(visits) - n) * _BETWEEN_A_FARMS_JOBS) for n, (lines, _) in enumerate(visits)]
        addresses = iter(lambda: FIRST_CLIENT, None)
    if scene.past is Past.WITH_PARTS:
        visits += [(list(map(_in_part, lines)), 30 * _HOUR) for lines, ago in visits if ago > 50 * _HOUR]
    now = time.time()
    return sorted(line for lines, ago in visits for line in shifted(lines, now - ago, next(addresses)))


def _in_part(line):
    return line._replace(status=206, size=500, range="bytes=100-199")
