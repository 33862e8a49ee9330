"""One case played once, on a new Squid, with whatever prefetches beside it."""

import shutil
from contextlib import contextmanager
from typing import NamedTuple

from benchmarks.clients.history import recorded_visit
from benchmarks.clients.oracle import fetch_all
from benchmarks.clients.origin import INSTANT, LAST_NIGHT
from benchmarks.clients.proxy import CLIENT_NETWORK, Proxy, text_of
from benchmarks.clients.situations import Cache
from benchmarks.clients.visit import visit

CLIENTS_LOG = "clients.log"


class Trial(NamedTuple):
    seconds: float
    requests: int
    hits: int
    joined: int
    origin_requests: int
    origin_bytes: int
    origin_not_found: int
    received: list[str | None]


@contextmanager
def staged(case, origin, folder, native):
    """A Squid that holds what the situation says, and whose logs are empty. They end up in `folder`."""
    cache = case.situation.cache
    folder.mkdir(parents=True)
    past = [] if cache is Cache.EMPTY else [recorded_visit(e.program, e.job, origin) for e in case.errands]
    with Proxy(origin, native) as proxy:
        origin.publish(_catalog(case, released=False))
        origin.set_link(INSTANT._replace(backdate=LAST_NIGHT if cache is Cache.YESTERDAY else 0))
        for lines in past:
            fetch_all(proxy, lines)
        origin.publish(_catalog(case, released=cache is Cache.YESTERDAY))
        origin.set_link(case.situation.link)
        origin.counts_at_rest(0.1)
        proxy.clear_logs()
        try:
            yield proxy
        finally:
            shutil.copy(proxy.access_log, folder)


def play(case, origin, proxy, folder):
    before, visits = origin.counts(), []
    for number, (program, job, share) in enumerate(case.errands, 1):
        most_requests = round(share * len(recorded_visit(program, job, origin))) if share < 1 else None
        with program.on_air(origin):
            visits.append(visit(program, job, proxy, f"{CLIENT_NETWORK}{number}", folder, most_requests))
    # What is fetched after the clients have gone counts too.
    after, lines = origin.counts_at_rest(1.0), proxy.lines()
    (folder / CLIENTS_LOG).write_text(text_of(lines))
    return Trial(
        seconds=round(sum(each.seconds for each in visits), 2),
        requests=len(lines),
        hits=sum(line.hit for line in lines),
        joined=sum(line.joined for line in lines),
        origin_requests=after["requests"] - before["requests"],
        origin_bytes=after["bytes"] - before["bytes"],
        origin_not_found=after["not_found"] - before["not_found"],
        received=[each.received for each in visits],
    )


def _catalog(case, released):
    return {url: each for program in case.programs for url, each in program.catalog(released).items()}
