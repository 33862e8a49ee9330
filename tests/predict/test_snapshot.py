import gc
import random
import tracemalloc

import pytest

from prefetchd.model import Result
from prefetchd.predict import holds, ledger, waits
from prefetchd.predict.live import transitions
from prefetchd.predict.live import urls as table
from prefetchd.sources import renewals, runs
from tests.support.logs import T0
from tests.support.predicting import A, B, budget, outcome, request, teach, urls


def test_a_snapshot_brings_back_the_same_decision_and_names_no_client():
    predictor, restored = teach(budget(), [A, B]), budget()
    restored.restore(data := predictor.snapshot())
    (before,), (after,) = predictor.observe(request(0, A)), restored.observe(request(0, A))
    assert (after.url, after.confidence) == (B, pytest.approx(before.confidence, abs=0.02))
    assert b"10.0.0." not in data


def test_any_damage_is_refused_and_changes_nothing():
    predictor = teach(budget(), [A, B])
    data = predictor.snapshot()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(ValueError, match="snapshot"):
                predictor.restore(damaged)
    assert urls(predictor.observe(request(0, A))) == [B]


def test_learning_may_go_on_while_a_snapshot_is_taken(monkeypatch):
    monkeypatch.setattr(table, "MOST_URLS", 500)
    predictor, pieces = teach(budget(), [f"{A}{n}" for n in range(450)], visitors=1), []
    teach(predictor, [A, B], start=-50_000)
    for piece in predictor.snapshot_pieces():
        pieces.append(piece)
        teach(predictor, [f"{B}{len(pieces)}/{n}" for n in range(100)], visitors=1, start=-10_000)
    (restored := budget()).restore(b"".join(pieces))
    assert urls(restored.observe(request(0, A))) == [B]


def test_memory_is_flat_over_ever_new_urls_and_clients(monkeypatch):
    for module, names in {
        table: ["MOST_URLS", "MOST_PAIRS"],
        transitions: ["MOST_CLIENTS", "MOST_PAIRS"],
        renewals: ["MOST_URLS"],
        runs: ["MOST_ITEMS_CACHED", "MOST_FACTS_CACHED"],
        holds: ["MOST_URLS"],
        waits: ["_MOST_CLIENTS", "_MOST_KINDS"],
        ledger: ["MOST_OPEN", "RECENT"],
    }.items():
        for name in names:
            monkeypatch.setattr(module, name, 100)
    predictor, chance, sizes = budget(), random.Random(1), []
    # This cache has a limit of its own, too large to reach here.
    guard = predictor._admission.guard
    guard._read = guard._read_text
    tracemalloc.start()
    try:
        for n in range(8000):
            url = A if n % 7 == 0 else f"{B}/{n // 60}/{n % 5}/{chance.randrange(2)}"
            for prefetch in predictor.observe(request(n, url, f"client{n // 4}", elapsed=1)):
                predictor.settle(
                    outcome(prefetch, chance.choice([Result.FETCHED, Result.DROPPED]), fresh_for=9)
                )
            predictor.advance(T0 + n)
            if n % 4000 == 3999:
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert predictor.totals.prefetches > 300
    assert sizes[1] < 1.25 * sizes[0]
