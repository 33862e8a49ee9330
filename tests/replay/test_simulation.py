import random

import pytest

from prefetchd.config import Settings
from prefetchd.replay.cache import Policy
from prefetchd.replay.results import CacheModel
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import Trace
from tests.support.predicting import A, B, C, D, book, request


def replay(train, test, strategy="none", *, rules=None, settings=None, **model):
    simulator = Simulator(Trace(train, list(enumerate(test, 1))), CacheModel(**{"ttl": 60} | model))
    return simulator.run(settings or Settings(), [strategy], rules)


def browsing(seed, visitors=900, *, fickle_from=None):
    """Visitors walk a site whose pages each have a likely next one, until they turn fickle."""
    chance = random.Random(seed)
    sizes = [int(chance.lognormvariate(8, 1.5)) + 1 for _ in range(300)]
    lines = []
    for visitor in range(visitors):
        at, page = visitor * 8 + chance.random(), int(300 * chance.random() ** 2)
        loyalty = 0.0 if fickle_from is not None and visitor >= fickle_from else 0.6
        for _ in range(chance.randint(2, 8)):
            elapsed = chance.randint(20, 2000)
            at = round(at + elapsed / 1000 + chance.expovariate(0.5), 3)
            lines.append(request(at, f"{A}/{page}", f"client{visitor}", elapsed=elapsed, size=sizes[page]))
            page = (page * 7 + 1) % 300 if chance.random() < loyalty else chance.randrange(300)
    lines.sort(key=lambda line: line.time)
    return lines[: len(lines) // 2], lines[len(lines) // 2 :]


def test_a_prefetch_is_used_late_or_wasted_by_when_the_client_comes():
    train = [request(-999, B, elapsed=1000)]
    test = [
        *(request(0, A), request(3, B, elapsed=1000)),
        *(request(100, A), request(101.51, B, elapsed=1000)),
        request(200, A),
    ]
    figures = replay(train, test, "top", rules=book((A, B))).figures("top")
    assert (figures.used, figures.late, figures.wasted, figures.hit_ratio) == (1, 1, 1, 1 / 5)
    assert figures.seconds_saved == pytest.approx(1.5, abs=1e-3)
    assert (figures.extra_requests, figures.extra_bytes, figures.rule_usage) == (1 / 5, 1 / 5, 1)


def test_a_hit_ends_at_once_so_its_prefetch_leaves_earlier():
    train = [request(-999, B, elapsed=1000)]
    test = [request(10, A, elapsed=5000), request(11, B, elapsed=1000)]
    cold, warm = (replay(train + more, test, "top", rules=book((A, B))) for more in ([], [request(0, A)]))
    assert (cold.figures("top").used, warm.figures("top").used) == (0, 1)


@pytest.mark.parametrize(
    ("url", "size", "hits"),
    [(A, 4 << 20, 1), (A, (4 << 20) + 1, 0), (f"{A}?", 1, 0), ("http://site.test/cgi-bin/x", 1, 0)],
)
def test_what_the_model_caches(url, size, hits):
    result = replay([request(0, url, size=size)], [request(1, url, size=size)])
    assert (result.figures("none").hit_ratio, result.ceiling_hit_ratio) == (hits, hits)


@pytest.mark.parametrize("strategy", ["top", "budget"])
def test_cutting_the_log_short_changes_no_earlier_decision(strategy):
    train, test = browsing(1)
    whole = replay(train, test, strategy).records[strategy].decisions
    for cut in (300, 900, 1500):
        # From here on, a request that was cut off would have been under way.
        moment = min(line.start for line in test[cut:])
        short = replay(train, test[:cut], strategy).records[strategy].decisions
        earlier = [decision for decision in whole if decision.time < moment]
        assert len(earlier) > 20
        assert [decision for decision in short if decision.time < moment] == earlier


@pytest.mark.parametrize("fickle_from", [None, 450, 700], ids=["steady", "all fickle", "turning fickle"])
@pytest.mark.parametrize(("requests", "size", "ttl"), [(0.3, 0.1, 60), (0.05, 0.5, 20), (0.5, 0.02, 600)])
def test_the_budget_is_kept_wherever_the_log_ends(fickle_from, requests, size, ttl):
    train, test = browsing(2, fickle_from=fickle_from)
    settings = Settings().changed(prefetch={"extra_requests": requests, "extra_bytes": size})
    for cut in (900, None):
        figures = replay(train, test[:cut], "budget", rules=book(), settings=settings, ttl=ttl).figures(
            "budget"
        )
        assert figures.prefetches > 0
        assert figures.extra_requests <= requests
        assert figures.extra_bytes <= size


def test_budget_spends_its_allowance_and_gains_more_than_top():
    train, test = browsing(3)
    settings = Settings().changed(prefetch={"extra_requests": 0.6, "extra_bytes": 0.6})
    result = Simulator(Trace(train, list(enumerate(test, 1))), CacheModel(60)).run(settings)
    assert result.figures("budget").extra_requests > 0.45
    assert result.figures("budget").hit_gain > result.figures("top").hit_gain > 0


def test_the_series_add_up_to_the_figures():
    result = replay(*browsing(4), "top")
    saved = pytest.approx(result.figures("top").seconds_saved)
    for series in (result.over_time("top"), result.by_site("top")):
        assert sum(gain.requests for _, gain in series) == result.requests
        assert sum(gain.seconds_saved for _, gain in series) == saved


def test_lifetimes_are_estimated_from_result_tags():
    chance, expires, lines = random.Random(5), {}, []
    for second in range(0, 40_000, 4):
        number = chance.randrange(60)
        hit = second < expires.get(number, 0)
        if not hit:
            expires[number] = second + (0, 120, 3600)[number % 3]
        lines.append(
            request(second, f"{A}/{number}", tag="TCP_HIT/200" if hit else "TCP_MISS/200", elapsed=50)
        )
    result = replay(lines[:5000], lines[5000:], ttl=None)
    assert result.demand.ttl is None
    assert result.figures("none").hit_ratio == pytest.approx(result.demand.logged_hit_ratio, abs=0.02)
    lifetimes = {ask.url: ask.lifetime for ask in result.demand.test}
    assert [lifetimes[f"{A}/{n}"] for n in (1, 2)] == [120, 3600]
    assert lifetimes[f"{A}/0"] < 10


@pytest.mark.parametrize(("policy", "evicted"), [(Policy.LRU, A), (Policy.GDSF, B), (Policy.RULES, C)])
def test_each_policy_evicts_its_own_kind_of_object(policy, evicted):
    """A is the oldest but used twice, and a rule has just predicted B. Then D needs room."""
    hint = "http://site.test/hint?"
    train = [request(at, url) for at, url in enumerate([A, A, B, C, hint, D])]
    model = {"rules": book((hint, B)), "policy": policy, "size": 3000}
    hits = {url: replay(train, [request(9, url)], **model).figures("none").hit_ratio for url in (A, B, C)}
    assert [url for url, hit in hits.items() if not hit] == [evicted]
