"""The prefetch of B leaves at 0 s and ends at 0.5 s."""

import pytest

from prefetchd.config import Settings
from prefetchd.model import Result
from prefetchd.predict import ledger
from prefetchd.predict.counters import Counters
from prefetchd.predict.ledger import CREDITED
from prefetchd.sources import new_predictor
from tests.support.logs import T0
from tests.support.predicting import A, B, C, D, book, outcome, request

JOINED = {"hierarchy": "HIER_NONE"}
# The client's line, then the fate, the seconds saved and the bytes wasted.
LINES = {
    "a hit": (request(2, B, tag="TCP_MEM_HIT/200", elapsed=0), "used", 0.5, 0),
    "a conditional hit": (request(2, B, tag="TCP_IMS_HIT/304", elapsed=0), "used", 0.5, 0),
    "a revalidation": (request(2, B, tag="TCP_REFRESH_UNMODIFIED/200", elapsed=100), "used", 0.4, 0),
    "a joined download tagged as a miss": (request(0.5, B, elapsed=300, **JOINED), "late", 0.2, 0),
    "a collapsed request": (request(0.5, B, tag="TCP_CF_HIT/200", elapsed=300), "late", 0.2, 0),
    "a joined download tagged as a hit": (request(0.5, B, tag="TCP_HIT/200", elapsed=300), "used", 0.2, 0),
    "a second fetch beside ours": (request(0.7, B, elapsed=500), "late", 0, 1000),
    "collapsed, then fetched anyway": (request(1, B, tag="TCP_CF_MISS/200", elapsed=800), "late", 0, 1000),
    "a miss after ours arrived": (request(5, B), "wasted", 0, 1000),
    "a probe for a stale copy": (request(2, B, tag="TCP_HIT/504"), "waiting", 0, 0),
    "a HEAD": (request(2, B, tag="TCP_HIT/200", method="HEAD"), "waiting", 0, 0),
    "a denied client": (request(2, B, tag="TCP_DENIED/403"), "waiting", 0, 0),
    "a miss on another variant": (request(2, B, accept_encoding="br"), "waiting", 0, 0),
}


@pytest.fixture
def top():
    return new_predictor(Settings(), book((A, B), (C, D)))


@pytest.mark.parametrize("line_first", [False, True], ids=["outcome first", "line first"])
@pytest.mark.parametrize("case", LINES)
def test_a_clients_line_tells_the_fate_whichever_comes_first(top, case, line_first):
    line, fate, saved, bytes_wasted = LINES[case]
    (prefetch,) = top.observe(request(0, A))
    steps = [lambda: top.settle(outcome(prefetch, fresh_for=60)), lambda: top.observe(line)]
    for step in reversed(steps) if line_first else steps:
        step()
    totals = top.totals
    assert top.recent[0].fate == fate
    assert [totals.used, totals.late, totals.wasted] == [fate == name for name in ("used", "late", "wasted")]
    assert totals.seconds_saved == pytest.approx(CREDITED * saved, abs=1e-3)
    assert (totals.bytes_spent, totals.bytes_wasted) == (1000, bytes_wasted)


def test_only_the_first_hit_is_ours(top):
    top.settle(outcome(*top.observe(request(0, A)), fresh_for=60))
    for at in (2, 3):
        top.observe(request(at, B, tag="TCP_HIT/200", elapsed=0))
    top.advance(T0 + 1000)
    assert (top.totals.used, top.totals.wasted, top.totals.hits) == (1, 0, 2)


def test_a_hit_on_what_was_cached_already_earns_nothing(top):
    top.settle(outcome(*top.observe(request(0, A)), Result.ALREADY_CACHED, fresh_for=60))
    top.observe(request(2, B, tag="TCP_HIT/200", elapsed=0))
    assert (top.totals.outcomes["already_cached"], top.totals.used, top.totals.bytes_spent) == (1, 0, 0)


def test_a_copy_that_expires_unused_is_wasted(top):
    top.settle(outcome(*top.observe(request(0, A)), fresh_for=60))
    top.advance(T0 + 60)
    assert top.totals.wasted == 0
    top.advance(T0 + 65)
    assert (top.totals.wasted, top.totals.bytes_wasted) == (1, 1000)


def test_the_copy_that_expires_first_is_given_up_when_too_many_wait(top, monkeypatch):
    monkeypatch.setattr(ledger, "MOST_OPEN", 1)
    top.settle(outcome(*top.observe(request(0, A)), fresh_for=600))
    top.settle(outcome(*top.observe(request(0, C)), fresh_for=60))
    assert [(d.prefetch.url, d.fate) for d in top.recent] == [(D, "wasted"), (B, "waiting")]


def test_totals_survive_as_numbers_and_refuse_nonsense(top):
    top.settle(outcome(*top.observe(request(0, A))))
    assert Counters.from_dict(top.totals.to_dict() | {"of_a_later_version": 1}) == top.totals
    for damaged in ("3", -1, float("nan")):
        with pytest.raises(ValueError, match="used"):
            Counters.from_dict({"used": damaged})


def test_a_hit_on_the_clients_own_variant_is_not_ours(top):
    (prefetch,) = top.observe(request(0, A, accept_encoding="gzip"))
    top.settle(outcome(prefetch, fresh_for=60, vary=frozenset({"accept-encoding"})))
    top.observe(request(2, B, tag="TCP_HIT/200", elapsed=0, accept_encoding="br"))
    assert top.totals.used == 0
    top.observe(request(3, B, tag="TCP_HIT/200", elapsed=0, accept_encoding="gzip"))
    assert (top.totals.used, top.totals.sources["best_rule.used"]) == (1, 1)


def test_a_revalidation_is_no_use_of_a_copy_that_is_filed_under_a_guessed_header(top):
    top.settle(outcome(*top.observe(request(0, A)), fresh_for=60)._replace(vary=frozenset({"accept"})))
    top.observe(request(2, B, tag="TCP_REFRESH_UNMODIFIED/200"))
    assert (top.totals.used, top.totals.wasted) == (0, 1)


@pytest.mark.parametrize(("tag", "used"), [("TCP_HIT/200", 1), ("TCP_REFRESH_UNMODIFIED/200", 0)])
def test_a_revalidation_draws_no_bytes_and_is_used_only_if_it_spares_the_client_one(top, tag, used):
    top.settle(outcome(*top.observe(request(0, A)), Result.REVALIDATED, fresh_for=60))
    top.observe(request(2, B, tag=tag, elapsed=0))
    totals = top.totals
    assert (totals.used, totals.wasted, totals.bytes_spent, totals.bytes_wasted) == (used, 1 - used, 0, 0)


def test_hits_too_quick_to_overlap_are_not_all_credited_in_full_to_a_client_known_to_be_parallel(top):
    urls = [f"http://npm.test/p{number}/-/p{number}-1.0.0.tgz" for number in range(60)]
    for url in urls:
        top.adopt(request(0, url, elapsed=150))
    for number, url in enumerate(urls):
        top.observe(request(10 + number / 200, url, tag="TCP_MEM_HIT/200", elapsed=1))
    assert top.totals.used == 60
    assert 0 < top.totals.seconds_saved < 1


@pytest.mark.parametrize(
    ("opened", "tag", "size", "before", "round_trips"),
    [
        (10, "NONE_NONE/200", 0, 0.1, 1),
        (5, "NONE_NONE/200", 0, 0.1, 6),  # the later five used an open connection
        (1, "NONE_NONE/200", 0, 0.1, 10),
        (10, "NONE_NONE/200", 0, 5, 10),  # opened for nothing
        (10, "TCP_TUNNEL/200", 900, 0.1, 10),  # logged as they close
    ],
)
def test_hits_on_connections_that_were_opened_together_save_one_round_trip(
    top, opened, tag, size, before, round_trips
):
    urls = [f"https://site.test/p{number}" for number in range(10)]
    for url in urls:
        top.adopt(request(0, url, elapsed=150))
    for _ in range(opened):
        top.observe(request(10 - before, "site.test:443", method="CONNECT", tag=tag, size=size, elapsed=20))
    for number, url in enumerate(urls):
        top.observe(request(10 + number / 200, url, tag="TCP_MEM_HIT/200", elapsed=0))
    assert top.totals.used == 10
    assert top.totals.seconds_saved == pytest.approx(CREDITED * 0.15 * round_trips, rel=0.05)
