import pytest

from prefetchd.config import Settings
from prefetchd.hoard.candidates import Collector
from prefetchd.hoard.clients import requests_of
from prefetchd.hoard.history import History
from prefetchd.model import PrefetchdError
from prefetchd.store.demand import DemandRow
from prefetchd.store.privacy import Pseudonyms

HOUR = 3_600_000


def visit(hour, client, urls, **more):
    return [DemandRow(round(hour * HOUR) + step, url, client, **more) for step, url in enumerate(urls)]


def habit(client, urls, times=5):
    return [request for hour in range(times) for request in visit(hour, client, urls)]


def collect(requests, reason, clients=(), **options):
    settings = Settings().changed(hoard=options)
    history = History([requests[::-1]])
    found = Collector(history, settings).collect(requests_of(clients, history, settings))
    return {candidate.url: candidate for candidate in found if candidate.reason == reason}


def test_a_head_of_two_urls_tells_what_neither_tells_alone():
    past = habit("p", "abx") + habit("q", "ay", 20) + habit("r", "bz", 20)
    now = visit(50, "me", "ab")
    assert sorted(collect(past + now, "rule")["x"].head) == ["a", "b"]
    assert "x" not in collect(past + now, "rule", max_head=1)


def test_only_the_latest_transaction_of_clients_active_lately_is_current():
    past = habit("p", "ax") + habit("q", "by") + habit("r", "cz")
    now = visit(48, "me", "a") + visit(50, "me", "b") + visit(47, "gone", "c")
    assert list(collect(past + now, "rule")) == ["y"]
    assert set(collect(past + now, "rule", active_within="4h")) == {"y", "z"}
    assert list(collect(past + now, "rule", ["gone"])) == ["z"]


def test_priority_is_confidence_times_support_summed_over_clients():
    past = habit("p", "ax", 6) + habit("q", "b", 2)
    found = collect(past + visit(50, "me", "a") + visit(50, "you", "a"), "rule")["x"]
    assert (found.confidence, found.support, found.priority) == pytest.approx((6 / 8, 6 / 10, 2 * 0.45))


def test_per_client_rules_come_from_the_clients_own_history():
    requests = habit("me", "ax") + habit("you", "ay") + visit(50, "me", "a")
    assert set(collect(requests, "rule")) == {"x", "y"}
    assert set(collect(requests, "rule", per_client=True)) == {"x"}


def test_the_window_decides_what_counts_as_together():
    requests = [request for client in "pqrst" for request in visit(0, client, "abcd")] + visit(50, "me", "a")
    assert set(collect(requests, "rule")) == {"b", "c", "d"}
    assert set(collect(requests, "rule", window="fixed", window_size=2)) == {"b"}
    assert set(collect(requests, "rule", window="sliding", window_size=3)) == {"b", "c"}


def test_failures_count_as_demand_in_rules():
    requests = [r for h in range(5) for r in visit(h, "p", "a") + visit(h + 0.1, "p", "x", failed=True)]
    assert list(collect(requests + visit(500, "me", "a"), "rule")) == ["x"]


def test_recent_failures_are_candidates_by_clients_and_then_newest_first():
    requests = visit(0, "p", "o", failed=True) + visit(200, "p", "abcc", failed=True)
    requests += visit(201, "q", "a", failed=True)
    assert list(collect(requests, "failed")) == ["a", "c", "b"]
    assert list(collect(requests, "failed", ["q"])) == ["a"]
    assert list(collect(requests, "failed", failed_min_clients=2)) == ["a"]


def test_other_nodes_teach_rules_but_their_clients_are_not_hoarded_for():
    past = [request._replace(elsewhere=True) for request in habit("p", "ax") + habit("q", "by")]
    there = visit(50, "far", "b", elsewhere=True)
    assert list(collect(past + there + visit(50, "me", "a"), "rule")) == ["x"]
    assert list(collect(past + there, "rule")) == ["y"]


@pytest.mark.parametrize("key", [None, "sixteen letters!"])
def test_clients_are_chosen_by_address_user_or_subnet_hashed_or_not(key):
    settings = Settings().changed(
        privacy={"client_key": key}, query={"groups": {"lab": ["ann", "10.1.2.0/24"]}}
    )
    names = Pseudonyms(settings)
    people = {
        "a": ("10.1.1.1", None),
        "b": ("10.1.1.200", "ann"),
        "c": ("10.1.2.1", None),
        "d": ("fd00::1", None),
    }
    history = History(
        [[DemandRow(0, url, names.address(a), names.user(u)) for url, (a, u) in people.items()]]
    )

    def chosen(*clients):
        return "".join(sorted(history.urls[url] for url in requests_of(clients, history, settings)["url"]))

    assert [chosen("10.1.1.1"), chosen("ann"), chosen("ann", "fd00:0::1")] == ["a", "b", "bd"]
    assert chosen("lab") == "bc"
    subnets = ["10.1.1.0/25", "10.1.1.0/24", "10.1.0.0/16", "fd00::/64"]
    assert list(map(chosen, subnets)) == ["a", "ab", "abc", "d"]
    with pytest.raises(PrefetchdError, match="no request from it"):
        chosen("bob")
    with pytest.raises(PrefetchdError, match="does not appear to be"):
        chosen("10.1.1.0/33")


def test_rules_and_popularity_survive_a_release():
    def version(number):
        return [f"http://example.com/{name}_{number}_all.deb" for name in "xy"]

    past = [request for hour in range(5) for request in visit(hour, "p", version(max(hour, 1)))]
    assert version(4)[1] in collect(past + visit(50, "me", version(9)[:1]), "rule")
    popular = collect(past, "popular")
    assert {url: c.support for url, c in popular.items()} == dict.fromkeys(version(4), 1) | dict.fromkeys(
        version(1), 0.4
    )
