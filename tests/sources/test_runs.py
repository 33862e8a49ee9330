"""A new daemon that has only the mined rules. In the history a client takes 0.2 s an object."""

from itertools import accumulate

import pytest

from prefetchd.config import Settings
from prefetchd.model import Result, Variant
from prefetchd.predict import lookahead
from prefetchd.predict.budget.allowance import OPENING_CREDIT
from prefetchd.sources import new_predictor, runs
from prefetchd.training.offline import rules_from_requests
from tests.support.logs import T0
from tests.support.network import Client, Network
from tests.support.predicting import outcome, request, urls

SETTINGS = Settings().changed(prefetch={"strategy": "budget"})
HIT = {"tag": "TCP_HIT/200", "elapsed": 0}


def job(name, length):
    return [f"http://repo.test/{name}/{number}" for number in range(length)]


def trained(*jobs, step=0.2, headers=lambda url: {}, settings=SETTINGS):
    history = [
        request(
            -1e6 + (6 * kind + visitor) * 5000 + place * step,
            url,
            f"10.0.{kind}.{visitor}",
            elapsed=190,
            **headers(url),
        )
        for kind, each in enumerate(jobs)
        for visitor in range(6)
        for place, url in enumerate(each)
    ]
    predictor = new_predictor(settings, rules_from_requests(history, settings))
    # Sizes are all that a daemon takes from a history that it has not seen live.
    predictor.observe(request(-1e5, "http://repo.test/other"), act=False)
    return predictor


def of_runs(prefetches):
    return [prefetch for prefetch in prefetches if prefetch.source == "runs"]


def play(predictor, asked, start=0, client="192.0.2.1", cached=None):
    """Every prefetch arrives at once. Gives the URLs prefetched, and the client's hits."""
    fetched, hits, cached = [], 0, set() if cached is None else cached
    for place, url in enumerate(asked):
        hits += (hit := url in cached)
        for prefetch in predictor.observe(request(start + place * 0.2, url, client, **(HIT if hit else {}))):
            fetched.append(prefetch.url)
            cached.add(prefetch.url)
            predictor.settle(outcome(prefetch, took=0.01, fresh_for=500))
    return fetched, hits


def test_the_run_is_fetched_in_the_clients_order_but_for_the_very_next_object():
    steps = job("a", 60)
    fetched, _ = play(trained(steps), steps[:10])
    assert len(fetched) >= 10 and fetched == steps[2 : 2 + len(fetched)]


def test_a_client_that_pauses_gets_the_very_next_object_too():
    steps = job("a", 20)
    assert urls(trained(steps, step=2).observe(request(0, steps[0])))[0] == steps[1]


def test_a_client_that_is_slower_than_the_history_gets_the_very_next_object_too():
    predictor = trained(steps := job("a", 20))
    predictor.observe(request(0, steps[0]))
    predictor.observe(request(2, steps[1]))
    assert steps[2] not in [withdrawal.prefetch.url for withdrawal in predictor.take_withdrawals()]


@pytest.mark.parametrize(
    ("names", "is_run"),
    [
        ("a.png b.png c.css", False),
        ("a.png b.png next", True),
        ("a.js b.js c.js d.js e.js f.js g.js h.js", True),
    ],
)
def test_a_page_and_its_few_assets_are_no_run(names, is_run):
    steps = [f"http://site.test/{name}" for name in ("", *names.split())]
    assert bool(of_runs(trained(steps, step=2).observe(request(0, steps[0])))) == is_run


def test_a_run_goes_on_through_a_page_with_few_assets():
    steps = [*job("a", 40), *(f"http://site.test/{name}" for name in ("", "a.png", "b.png"))]
    fetched, _ = play(trained(steps), steps)
    assert fetched == steps[2:]


def test_a_run_far_longer_than_a_rules_reach_is_followed_to_its_end_with_no_waste():
    steps = job("a", 400)
    fetched, hits = play(trained(steps), steps)
    assert (fetched, hits) == (steps[2:], 398)


def test_a_run_that_was_evicted_soon_after_its_last_visitor_is_followed_to_its_end():
    predictor = trained(steps := job("a", 100))
    for place, url in enumerate(steps):
        predictor.observe(request(-100 + place * 0.2, url, "192.0.2.9"), act=False)
    assert play(predictor, steps)[1] == 98


def test_a_burst_keeps_its_order_though_quick_and_slow_visits_make_leads_that_do_not_add_up():
    steps, history = job("a", 80), []
    for visitor in range(6):
        gaps = [(0.2 if visitor % 2 else 0.005) if place < 40 else 0.003 for place in range(80)]
        lines = zip(accumulate(gaps), steps, strict=True)
        history += [
            request(-1e6 + visitor * 5000 + at, url, f"10.0.0.{visitor}", elapsed=1) for at, url in lines
        ]
    predictor = new_predictor(SETTINGS, rules_from_requests(history, SETTINGS))
    predictor.observe(request(-1e5, "http://repo.test/other"), act=False)
    fetched, _ = play(predictor, steps[:40])
    assert fetched[:50] == sorted(fetched[:50], key=steps.index) and len(fetched) > 50


def test_the_depth_grows_as_the_client_confirms_the_run():
    def fetched_in_vain(asked):
        network = Network(dict.fromkeys(steps, 100_000)).start_daemon(steps)
        network.run(Client(steps[:asked]))
        return len(network.cache) - asked

    steps = job("a", 100)
    assert fetched_in_vain(1) <= 2 * lookahead.FIRST_DEPTH < fetched_in_vain(20) <= 0.1 * OPENING_CREDIT


def test_a_shared_stretch_does_not_lead_into_the_job_that_most_others_do():
    shared, common_end = job("shared", 5), job("common", 20)
    others = [[*job(f"start{n}", 3), *shared, *common_end] for n in range(5)]
    ours = [*job("start", 3), *shared, *job("end", 20)]
    fetched, hits = play(trained(ours, *others), ours)
    assert set(fetched) <= set(ours)
    assert hits == len(ours) - 2


def test_nothing_is_guessed_from_a_shared_step_while_the_run_is_known():
    ours, theirs = ([*job(name, 3), *job("shared", 1), *job(f"{name}-end", 20)] for name in "ab")
    predictor = trained(ours, theirs, step=2)
    for number in range(2000):
        predictor.observe(request(-50, f"http://other.test/{number}", f"client{number}"))
    assert set(play(predictor, ours)[0]) <= set(ours)


def test_jobs_that_begin_alike_wait_for_the_first_line_that_tells_them_apart():
    jobs = [[*job("shared", 3), *job(name, 20)] for name in "abc"]
    predictor = trained(*jobs)
    early = [p for at, url in enumerate(jobs[1][:3]) for p in predictor.observe(request(at * 0.2, url))]
    assert urls(of_runs(early)) == [jobs[1][2]]
    assert urls(of_runs(predictor.observe(request(0.6, jobs[1][3]))))[0] in jobs[1][4:7]


def test_what_the_client_is_about_to_ask_for_is_withdrawn():
    steps = job("a", 60)
    predictor = trained(steps)
    predictor.observe(request(0, steps[0]))
    assert predictor.take_withdrawals() == []
    assert steps[2] not in urls(predictor.observe(request(0.2, steps[1])))
    assert [withdrawal.prefetch.url for withdrawal in predictor.take_withdrawals()] == [steps[2]]


@pytest.mark.parametrize("how", ["goes silent", "does something else"])
def test_all_is_withdrawn_when_the_client_leaves_the_run(how):
    predictor = trained(steps := job("a", 60))
    sent = predictor.observe(request(0, steps[0]))
    if how == "goes silent":
        predictor.advance(T0 + runs.HORIZON + 1)
    else:
        play(predictor, job("unknown", 20), start=1)
    assert [withdrawal.prefetch for withdrawal in predictor.take_withdrawals()] == sent != []


def test_a_client_that_starts_over_is_led_again():
    predictor = trained(steps := job("a", 30))
    play(predictor, steps)
    predictor.settle(outcome(predictor.recent[0].prefetch, Result.PROXY_DOWN, status=None))
    assert play(predictor, steps, start=10)[1] == 28


def test_runs_that_are_broken_off_cost_no_more_than_the_budget_in_the_long_run():
    jobs = [job(f"job{number}", 60) for number in range(60)]
    predictor, drawn, wasted, gained = trained(*jobs), 0, 0, 0
    for number, steps in enumerate(jobs):
        asked = steps[:20] if number % 2 else steps
        fetched, hits = play(predictor, asked, start=number * 100, client=f"192.0.2.{number}")
        drawn, wasted, gained = drawn + len(asked), wasted + len(fetched) - hits, gained + hits
        assert wasted <= SETTINGS.prefetch.extra_bytes * max(drawn, OPENING_CREDIT)
    assert gained > drawn / 3


def test_clients_that_leave_at_once_share_one_small_credit():
    jobs = [job(f"job{number}", 60) for number in range(20)]
    predictor = trained(*jobs)
    fetched = [play(predictor, steps[:1], n * 100, f"192.0.2.{n}")[0] for n, steps in enumerate(jobs)]
    assert sum(map(len, fetched)) <= SETTINGS.prefetch.extra_requests * OPENING_CREDIT


@pytest.mark.parametrize("limit", ["extra_bytes", "extra_requests"])
def test_a_limit_of_zero_gives_no_credit(limit):
    predictor = trained(steps := job("a", 20), settings=SETTINGS.changed(prefetch={limit: 0}))
    assert predictor.observe(request(0, steps[0])) == []


def test_an_index_and_its_files_are_each_asked_for_in_their_own_way():
    index, file = Variant("gzip", "application/json"), Variant("identity", "*/*")
    steps = job("a", 10)

    def headers(url):
        return (file if steps.index(url) % 2 else index)._asdict()

    prefetches = trained(steps, headers=headers).observe(request(0, steps[0], **index._asdict()))
    assert [prefetch.variant for prefetch in prefetches[:3]] == [index, file, index]


def test_an_object_that_is_read_in_parts_is_withdrawn_and_not_fetched_again():
    predictor = trained(steps := job("a", 10))
    sent = predictor.observe(request(0, steps[0]))
    predictor.observe(request(0.1, steps[3], "192.0.2.9", tag="TCP_MISS/206", range="bytes=10-19"))
    assert [withdrawal.prefetch.url for withdrawal in predictor.take_withdrawals()] == [steps[3]]
    for prefetch in sent:
        predictor.settle(outcome(prefetch, Result.DROPPED))
    assert play(predictor, steps, 1, "192.0.2.2")[0] == [url for url in steps[2:] if url != steps[3]]
