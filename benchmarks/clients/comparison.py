"""One case with no prefetching, with the oracle and with a new daemon."""

import json
import os
import time
from contextlib import ExitStack
from typing import NamedTuple

from benchmarks.clients.daemon import Node
from benchmarks.clients.history import history, recording
from benchmarks.clients.oracle import oracle
from benchmarks.clients.proxy import parse, shifted, text_of
from benchmarks.clients.shelf import SHELF, key_of
from benchmarks.clients.trial import CLIENTS_LOG, Trial, play, staged
from tests.support.postgres import Postgres


class Comparison(NamedTuple):
    situation: str
    label: str
    none: Trial
    oracle: Trial | None
    daemon: Trial
    remembered: bool  # `none` and `oracle` are from an earlier run
    totals: dict  # from `status`
    simulated_hit_ratio: float | None  # from `simulate`, on the history and the log without prefetching
    budget: dict  # the config's extra_requests and extra_bytes
    load: float  # the machine's, as the daemon's trial ended


def compare(case, origin, folder, native=False, remembered=False):
    recordings = [recording(program, origin).name for program in case.programs]
    errands = [(type(program).__name__, vars(program), job, share) for program, job, share in case.errands]
    today = [program.catalog(released=True) for program in case.programs]
    memory = (
        SHELF / "baselines" / key_of(recordings, today, errands, case.situation.cache, case.situation.link)
    )
    remembered = remembered and memory.exists()
    baselines = json.loads(memory.read_text()) if remembered else _baselines(case, origin, folder)
    if not remembered:
        _remember(memory, baselines)
    folder.mkdir(parents=True, exist_ok=True)
    past, plain = folder / "history.log", folder / "unaided.log"
    past.write_text(text_of(history(case.programs, origin), native))
    plain.write_text(text_of(shifted(parse(baselines["log"]), time.time()), native))

    with ExitStack() as stack:
        proxy = stack.enter_context(staged(case, origin, folder / "daemon", native))
        database = stack.enter_context(Postgres()).new_database() if case.situation.in_fleet else None
        node = Node(folder / "node", database)
        (Node(folder / "other-node", database) if database else node).train(past)
        with node.running(proxy):
            trial = play(case, origin, proxy, folder / "daemon")
            load, totals = os.getloadavg()[0], node.totals()
    return Comparison(
        situation=case.name,
        label=case.label,
        none=Trial(*baselines["none"]),
        oracle=baselines["oracle"] and Trial(*baselines["oracle"]),
        daemon=trial,
        remembered=remembered,
        totals=totals,
        simulated_hit_ratio=node.simulated_hit_ratio(past, plain),
        budget={key: float(node.setting(key)) for key in ("extra_requests", "extra_bytes")},
        load=round(load, 1),
    )


def _baselines(case, origin, folder):
    with staged(case, origin, folder / "none", native=False) as proxy:
        none = play(case, origin, proxy, folder / "none")
    log, best = (folder / "none" / CLIENTS_LOG).read_text(), None
    if case.situation.has_oracle:
        with staged(case, origin, folder / "oracle", native=False) as proxy, oracle(proxy, parse(log)):
            best = play(case, origin, proxy, folder / "oracle")
    return {"none": none, "oracle": best, "log": log}


def _seconds(baselines):
    return sum(Trial(*baselines[name]).seconds for name in ("none", "oracle") if baselines[name])


def _remember(path, baselines):
    """Keeps the quickest, which other work on the machine disturbed least."""
    if path.exists() and _seconds(json.loads(path.read_text())) < _seconds(baselines):
        return
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(baselines))
    draft.replace(path)
