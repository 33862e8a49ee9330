import gc
import weakref

import pytest

from prefetchd.config import Settings
from prefetchd.model import Result, Rule
from prefetchd.predict import holds
from prefetchd.sources import new_predictor
from tests.support.predicting import A, B, C, D, book, outcome, request, urls

ELSEWHERE = "http://other.test/x"


@pytest.fixture
def top():
    return new_predictor(Settings(), book((A, B), (A, C), (D, ELSEWHERE)))


def test_only_the_best_rule_is_fetched_and_not_again_while_on_its_way(top):
    assert urls(top.observe(request(0, A))) == [B]
    assert top.observe(request(1, A)) == []
    assert (top.totals.matched, top.totals.skips["in_flight"]) == (2, 1)


@pytest.mark.parametrize("odd", [{"method": "POST"}, {"tag": "TCP_MISS/404"}, {"tag": "TCP_DENIED/200"}])
def test_a_line_that_is_not_learnable_starts_nothing(top, odd):
    assert top.observe(request(0, A, **odd)) == []
    assert top.totals.learnable == 0


def test_an_old_line_starts_and_counts_nothing(top):
    assert top.observe(request(0, A), act=False) == []
    assert not any(top.totals.to_dict().values())


def test_the_first_rule_that_the_guard_allows_is_taken_however_far_down():
    top = new_predictor(Settings(), book(*((A, f"http://site.test/logout/{n}") for n in range(30)), (A, B)))
    assert urls(top.observe(request(0, A))) == [B]
    assert top.totals.skips["action"] == 1


def test_a_fresh_url_is_fetched_again_once_it_expires(top):
    top.settle(outcome(*top.observe(request(0, A)), fresh_for=60))
    assert top.observe(request(60, A)) == []
    assert urls(top.observe(request(61, A))) == [B]


def test_unknown_freshness_holds_for_seconds_only(top):
    top.settle(outcome(*top.observe(request(0, A))))
    assert top.observe(request(1, A)) == []
    assert urls(top.observe(request(6, A))) == [B]


def test_a_client_that_raced_us_and_missed_does_not_make_us_ask_again(top):
    top.settle(outcome(*top.observe(request(0, A)), took=0.5, fresh_for=600))
    top.observe(request(0.7, B, elapsed=500))
    assert top.observe(request(6, A)) == []


def test_a_clients_miss_ends_the_belief_that_a_url_is_fresh(top):
    top.settle(outcome(*top.observe(request(0, A)), fresh_for=600))
    top.observe(request(5, B))
    assert urls(top.observe(request(6, A))) == [B]


def test_each_variant_is_fetched_by_itself(top):
    top.settle(outcome(*top.observe(request(0, A, accept_encoding="gzip")), fresh_for=60))
    assert top.observe(request(1, A, accept_encoding="gzip")) == []
    assert [p.variant.accept_encoding for p in top.observe(request(2, A, accept_encoding="br"))] == ["br"]


@pytest.mark.parametrize("result", [Result.UNCACHEABLE, Result.TOO_BIG, Result.SETS_COOKIE, Result.DENIED])
def test_a_useless_url_gives_way_to_the_next_rule_for_a_while(top, result):
    top.settle(outcome(*top.observe(request(0, A)), result))
    assert urls(top.observe(request(10, A))) == [C]
    assert urls(top.observe(request(90_000, A))) == [B]


def test_retry_after_holds_one_host_and_no_other(top):
    top.settle(outcome(*top.observe(request(0, A)), Result.THROTTLED, retry_after=120))
    assert top.observe(request(119, A)) == []
    assert urls(top.observe(request(119, D))) == [ELSEWHERE]
    assert urls(top.observe(request(121, A))) == [B]


def test_the_pause_doubles_with_each_failure(top):
    tried = []
    for second in range(60):
        for prefetch in top.observe(request(second, D)):
            tried.append(second)
            top.settle(outcome(prefetch, Result.FAILED, took=0))
    assert tried == [0, 5, 15, 35]


def test_a_dry_run_does_not_repeat_itself_and_spends_nothing(top):
    top.settle(outcome(*top.observe(request(0, A)), Result.DRY_RUN, size=0))
    assert top.observe(request(1, A)) == []
    top.observe(request(2, B))
    assert (top.totals.would_be_used, top.totals.used, top.totals.seconds_saved) == (1, 0, 0)


def test_new_settings_apply_at_once_and_keep_the_totals(top):
    top.settle(outcome(*top.observe(request(0, A)), Result.DROPPED))
    top.reconfigure(Settings().changed(guard={"deny": ["/b$"]}))
    assert urls(top.observe(request(1, A))) == [C]
    assert top.totals.prefetches == 2


def test_a_group_has_its_own_rules_and_falls_back_on_everybodys():
    rules = book((A, B), (A, C), (D, ELSEWHERE))
    rules.add_groups({"lab": [Rule(A, C, 5, 1.0)]}, lambda _address, user: "lab" if user == "ann" else None)
    top = new_predictor(Settings(), rules)
    (own,) = top.observe(request(0, A, user="ann"))
    assert own.url == C
    assert urls(top.observe(request(0, D, user="ann"))) == [ELSEWHERE]
    top.settle(outcome(own, Result.UNCACHEABLE))
    (fallback,) = top.observe(request(1, A, user="ann"))
    top.settle(outcome(fallback, Result.DROPPED))
    assert [fallback.url, *urls(top.observe(request(2, A, user="bob")))] == [B, B]


def test_the_oldest_hold_goes_when_there_are_too_many(top, monkeypatch):
    monkeypatch.setattr(holds, "MOST_URLS", 1)
    top.settle(outcome(*top.observe(request(0, A)), Result.TOO_BIG))
    top.settle(outcome(*top.observe(request(1, D)), Result.TOO_BIG))
    assert urls(top.observe(request(2, A))) == [B]


def test_replaced_rules_are_freed_without_the_garbage_collector(top):
    top.set_rules(rules := book((A, B)))
    assert urls(top.observe(request(0, A))) == [B]
    replaced = weakref.ref(rules)
    gc.disable()
    try:
        del rules
        top.set_rules(book())
        assert replaced() is None
    finally:
        gc.enable()
