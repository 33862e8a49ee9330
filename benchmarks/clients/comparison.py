"""One case with no prefetching, with the oracle and with a new daemon."""

import json
import os
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.clients.daemon import Node
from benchmarks.clients.history import history
from benchmarks.clients.lines import parse, shifted, text_of
from benchmarks.clients.oracle import oracle
from benchmarks.clients.shelf import CHECKOUT, SHELF, key_of
from benchmarks.clients.trial import CLIENTS_LOG, Trial, play, staged
from tests.support.postgres import Postgres

_AFTER_A_RESTART = 3  # seconds until the next client comes


class Options(NamedTuple):
    checkout: Path = CHECKOUT  # whose daemon is run
    native: bool = False  # it reads Squid's native log
    remembered: bool = False  # baselines may come from an earlier run


class Comparison(NamedTuple):
    situation: str
    client: str
    seed: int
    again: bool  # the daemon's second time, after Squid has lost its cache
    job: str
    link: str
    none: Trial
    oracle: Trial | None
    daemon: Trial
    remembered: bool  # `none` and `oracle` are from an earlier run
    totals: dict  # from `status`, for this trial alone
    simulated_hit_ratio: float | None  # from `simulate`, on the history and the log without prefetching
    budget: dict  # the config's extra_requests and extra_bytes
    load: float  # the machine's, as the daemon's trial ended


def compare(case, folder, options):
    """A comparison for each time that the daemon sees the scene."""
    situation, scene = case.situation, case.scene()
    folder.mkdir(parents=True)
    past, plain = folder / "history.log", folder / "unaided.log"
    past.write_text(text_of(history(scene), options.native))

    today = scene.catalog(released=True)
    memory = (
        SHELF / "baselines" / key_of(scene._replace(past=None, taught_by=None), today, situation.has_oracle)
    )
    remembered = options.remembered and memory.exists()
    baselines = json.loads(memory.read_text()) if remembered else _baselines(scene, situation, folder)
    if not remembered:
        _remember(memory, baselines)
    plain.write_text(text_of(shifted(parse(baselines["log"]), time.time()), options.native))

    node, rounds = _with_daemon(scene, situation, past, folder, options)
    return [
        Comparison(
            situation=case.name,
            client=case.client,
            seed=case.seed,
            again=number > 0,
            job=scene.errands[0].job if len(scene.errands) == 1 else f"{len(scene.errands)} jobs",
            link=str(scene.link),
            none=Trial(*baselines["none"]),
            oracle=baselines["oracle"] and Trial(*baselines["oracle"]),
            daemon=trial,
            remembered=remembered,
            totals=totals,
            simulated_hit_ratio=(
                node.simulated_hit_ratio(past, plain) if situation.simulated and not number else None
            ),
            budget={key: float(node.setting(key)) for key in ("extra_requests", "extra_bytes")},
            load=round(load, 1),
        )
        for number, (trial, totals, load) in enumerate(rounds)
    ]


def _with_daemon(scene, situation, past, folder, options):
    with ExitStack() as stack:
        origin, proxy = stack.enter_context(
            staged(scene, folder / "daemon", options.checkout, options.native)
        )
        database = stack.enter_context(Postgres()).new_database() if situation.in_fleet else None
        node = Node(folder / "node", options.checkout, database)
        if trained := past.stat().st_size > 0:
            (Node(folder / "other-node", options.checkout, database) if database else node).train(past)
        rounds, before = [], {}
        with node.running(proxy, trained):
            for number in range(2 if situation.twice else 1):
                if number:
                    proxy.stop()
                    proxy.start()
                    time.sleep(_AFTER_A_RESTART)
                warming = partial(node.warm, scene) if situation.warmed else None
                trial = play(scene, origin, proxy, folder / "daemon", warming)
                load, totals = os.getloadavg()[0], node.totals()
                rounds.append((trial, {key: totals[key] - before.get(key, 0) for key in totals}, load))
                before = totals
    return node, rounds


def _baselines(scene, situation, folder):
    # Only a daemon has a memory that a long pause could test.
    scene = scene._replace(errands=[errand._replace(pause=min(errand.pause, 2)) for errand in scene.errands])
    with staged(scene, folder / "none") as (origin, proxy):
        none = play(scene, origin, proxy, folder / "none")
    log, best = (folder / "none" / CLIENTS_LOG).read_text(), None
    if situation.has_oracle:
        with staged(scene, folder / "oracle") as (origin, proxy), oracle(proxy, parse(log)):
            best = play(scene, origin, proxy, folder / "oracle")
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
