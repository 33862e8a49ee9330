"""The past that the daemon learns from: six visitors for each of a client's three jobs.

Each job is really done three times through one Squid: on a cold cache, hours later when the indexes are
stale, and again at once. To spare time, the other three visitors are copies of the last two, with other
times and addresses.
"""

import tempfile
import time
from itertools import count, product
from pathlib import Path

from benchmarks.clients.origin import LAST_NIGHT, SERVER, Link
from benchmarks.clients.proxy import CLIENT_NETWORK, SQUID_CONF, Proxy, parse, shifted, text_of
from benchmarks.clients.shelf import shelved
from benchmarks.clients.visit import visit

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
_BETWEEN_JOBS = 20


def recording(program, origin):
    """The folder of the program's recorded visits."""

    def record(folder):
        origin.publish(program.catalog())
        with Proxy(origin) as proxy, tempfile.TemporaryDirectory() as scratch:
            for number, (kind, job) in enumerate(product(_RECORDED, program.jobs), 1):
                origin.set_link(_RECORDED[kind])
                address = f"{CLIENT_NETWORK}{number}"
                visit(program, job, proxy, address, Path(scratch))
                (folder / f"{job}-{kind}.log").write_text(text_of(proxy.lines(address)))

    inputs = (program.catalog(), program.source(), SERVER.read_text(), _RECORDED, SQUID_CONF)
    return shelved(f"{program.name}-history", inputs, record)


def recorded_visit(program, job, origin, kind="cold"):
    return parse((recording(program, origin) / f"{job}-{kind}.log").read_text())


def history(programs, origin):
    lines, now, hosts = [], time.time(), count(1)
    for program, (kind, ago) in product(programs, _VISITORS):
        for number, job in enumerate(program.jobs):
            start = now - ago + number * _BETWEEN_JOBS
            lines += shifted(recorded_visit(program, job, origin, kind), start, f"192.0.2.{next(hosts)}")
    return sorted(lines)
