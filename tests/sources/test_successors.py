import pytest

from prefetchd.config import Settings
from prefetchd.model import Result
from tests.support.predicting import A, B, C, D, budget, outcome, request, teach, urls

HIT = {"tag": "TCP_HIT/200", "elapsed": 0}


def test_a_few_visitors_are_enough_to_start():
    assert urls(teach(budget(), [A, B], visitors=3).observe(request(0, A))) == [B]


def test_mined_rules_stand_in_where_nothing_has_been_counted():
    assert urls(budget((A, B)).observe(request(0, A))) == [B]


def test_the_objects_that_a_page_loads_at_once_are_fetched_together():
    predictor, images = budget(), [f"http://site.test/{n}.png" for n in range(10)]
    for visitor in range(10):
        at, client = visitor * 1000 - 100_000, f"10.0.0.{visitor}"
        predictor.observe(request(at, A, client), act=False)
        for image in images:
            predictor.observe(request(at + 1, image, client), act=False)
    fetched = urls(predictor.observe(request(0, A)))
    assert len(fetched) >= 8 and set(fetched) <= set(images)  # the opening credit holds no more


def test_a_later_step_waits_for_its_own_sign():
    predictor = teach(teach(budget(), [A, D], visitors=4), [A, B, C], start=-50_000)
    assert urls(predictor.observe(request(0, A))) == [B]
    assert urls(predictor.observe(request(2, B))) == [C]


def test_steps_that_never_fail_are_fetched_together():
    assert urls(teach(budget(), [A, B, C, D]).observe(request(0, A))) == [B, C, D]


def test_a_redirect_announces_its_target_and_is_never_fetched():
    predictor = budget()
    for visitor in range(9):
        at, client = visitor * 1000 - 100_000, f"10.0.0.{visitor}"
        predictor.observe(request(at, C, client), act=False)
        predictor.observe(request(at + 2, A, client, tag="TCP_MISS/301"), act=False)
        predictor.observe(request(at + 4, B, client), act=False)
    assert urls(predictor.observe(request(0, A, tag="TCP_MISS/301"))) == [B]
    assert predictor.observe(request(1, C, "192.0.2.2")) == []


@pytest.mark.parametrize("url", ["http://site.test/logout", "http://site.test/?q=1", "http://127.0.0.1/x"])
def test_the_guard_applies(url):
    predictor = teach(budget(), [A, url])
    assert predictor.observe(request(0, A)) == []
    assert sum(predictor.totals.skips.values()) == 1


def test_denied_requests_teach_nothing():
    predictor = budget()
    for visitor in range(9):
        predictor.observe(request(visitor * 1000, A, f"10.0.0.{visitor}"))
        predictor.observe(request(visitor * 1000 + 2, B, f"10.0.0.{visitor}", tag="TCP_DENIED/200"))
    assert predictor.totals.prefetches == 0


def test_one_clients_habit_is_not_fetched_even_across_a_restart():
    predictor = budget()
    for visit in range(12):
        assert predictor.observe(request(visit * 1000, A)) == []
        assert predictor.observe(request(visit * 1000 + 2, B)) == []
        saved, predictor = predictor.snapshot(), budget()
        predictor.restore(saved)
    predictor.observe(request(20_000, B, "192.0.2.2"))
    predictor.observe(request(21_000, B))
    assert urls(predictor.observe(request(22_000, A))) == [B]


def test_a_client_under_two_names_counts_once_if_the_first_was_forgotten():
    predictor = budget()
    for name, start in (("a hash", -50_000), ("192.0.2.1", -20_000)):
        for visit in range(6):
            predictor.observe(request(start + visit * 1000, A, name), act=False)
            predictor.observe(request(start + visit * 1000 + 2, B, name), act=False)
        predictor.forget_clients()
    assert predictor.observe(request(0, A)) == []


@pytest.mark.parametrize("limit", ["extra_bytes", "extra_requests"])
def test_a_limit_of_zero_fetches_nothing(limit):
    predictor = teach(budget(**{limit: 0}), [A, B])
    assert predictor.observe(request(0, A)) == []
    assert (predictor.threshold, predictor.totals.skips["over_budget"]) == (1, 1)


def test_freshness_is_learned_from_the_outcome_and_a_copy_is_replaced_as_it_expires():
    predictor = teach(budget(), [A, B])
    predictor.settle(outcome(*predictor.observe(request(0, A)), fresh_for=100))
    predictor.observe(request(2, B, **HIT))
    assert predictor.observe(request(50, A, **HIT)) == []
    delays = {prefetch.url: prefetch.delay for prefetch in predictor.observe(request(97, A, **HIT))}
    assert delays[B] == pytest.approx(3.5, abs=0.01)


def test_squid_is_not_asked_about_a_copy_that_a_client_has_just_fetched():
    predictor = teach(budget(), [A, B])
    predictor.observe(request(0, B, "192.0.2.2"))
    assert predictor.observe(request(30, A)) == []
    assert B in urls(predictor.observe(request(200, A, **HIT)))


def test_a_copy_is_not_presumed_to_last_if_the_one_before_it_did_not():
    predictor = teach(budget(), [A, B])
    for second in (0, 10):
        predictor.observe(request(second, B, f"192.0.2.{second + 2}"))
    assert urls(predictor.observe(request(15, A))) == [B]


def test_what_proves_uncacheable_is_left_alone():
    predictor = teach(budget(), [A, B])
    predictor.settle(outcome(*predictor.observe(request(0, A)), Result.UNCACHEABLE))
    assert B not in urls(predictor.observe(request(100, A)))
    assert predictor.totals.skips["left_alone"] == 1


def test_the_clients_variant_is_asked_for():
    predictor = teach(budget(), [A, B])
    predictor.settle(outcome(*predictor.observe(request(0, A, accept_encoding="gzip")), fresh_for=100))
    predictor.observe(request(1, B, accept_encoding="gzip", **HIT))
    assert predictor.observe(request(2, A, accept_encoding="gzip", **HIT)) == []
    assert [p.variant.accept_encoding for p in predictor.observe(request(3, A, accept_encoding="br"))] == [
        "br"
    ]


def popular_object(answer):
    """A new client asks for A every 50 s, unannounced, among other traffic. Copies last 60 s."""
    predictor, sent, expires, misses = budget(), [], 0, 0
    for second in range(3000):
        line = request(second, f"http://other.test/{second}", f"client{second}")
        if second % 50 == 0:
            line = request(second, A, f"client{second}", **(HIT if second < expires else {}))
            if second >= expires:
                expires, misses = second + 60, misses + 1
        for prefetch in predictor.observe(line):
            sent.append(prefetch)
            cached = second < expires
            expires = expires if cached else second + 60
            result = Result.ALREADY_CACHED if cached else answer
            predictor.settle(outcome(prefetch, result, took=0, fresh_for=expires - second))
    return predictor, sent, misses


def test_a_popular_object_is_renewed_with_no_trigger():
    _, sent, misses = popular_object(Result.FETCHED)
    assert {(prefetch.trigger, prefetch.url) for prefetch in sent} == {(A, A)}
    assert misses < 15  # of 30 without


def test_a_revalidation_is_charged_as_a_request():
    predictor = teach(budget(), [A, B], visitors=30)
    predictor.settle(outcome(*predictor.observe(request(0, A)), fresh_for=20))
    sent = 0
    for visit in range(1, 20):
        for prefetch in predictor.observe(request(visit * 40, A, **HIT)):
            sent += prefetch.url == B
            result, fresh_for = (
                (Result.REVALIDATED, 20) if prefetch.url == B else (Result.ALREADY_CACHED, 999)
            )
            predictor.settle(outcome(prefetch, result, fresh_for=fresh_for))
    assert 0 < sent < 12  # nobody used them, and the opening credit is all there is


def test_no_more_is_decided_than_the_queue_can_hold():
    pairs = [(f"{A}{n}", f"{B}{n}") for n in range(40)]
    predictor = budget(*pairs, queue_size=5, concurrency=2)
    for n in range(2000):
        predictor.observe(request(0, f"http://other.test/{n}", f"client{n}"))
    assert 3 <= sum(len(predictor.observe(request(1, a, a))) for a, _ in pairs) <= 7


def test_what_was_learned_outlives_a_change_of_strategy():
    predictor = teach(budget(), [A, B])
    predictor.reconfigure(Settings())
    assert (predictor.observe(request(0, A)), predictor.threshold) == ([], None)
    predictor.reconfigure(Settings().changed(prefetch={"strategy": "budget"}))
    assert urls(predictor.observe(request(1, A))) == [B]
