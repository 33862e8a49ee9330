import pytest

from prefetchd.config import Settings
from prefetchd.config.hoard import HoardSettings, parse_budget
from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.hoard.plan import cut, screen
from prefetchd.model import UrlFacts


def chosen(candidates, **options):
    return "".join(candidate.url for candidate in cut(candidates, HoardSettings(**options)).chosen)


def of(reason, urls):
    return [HoardCandidate(url, reason, 1 / place) for place, url in enumerate(urls, 1)]


def test_failures_lead_with_half_the_budget_and_popular_objects_take_what_is_spare():
    candidates = of(Reason.POPULAR, "prq") + of(Reason.RULE, "rs") + of(Reason.FAILED, "fghi")
    assert [chosen(candidates, budget=n) for n in (1, 4, 6, 20)] == ["f", "fgrs", "fghrsi", "fghirspq"]
    assert chosen(candidates, budget=20, popular=False) == "fghirs"
    assert chosen(candidates + of(Reason.GIVEN, "u"), budget=2) == "uf"
    assert cut(candidates, HoardSettings(budget=4)).over_budget == 4


def test_size_and_load_time_change_the_ranking_and_what_does_not_fit_is_passed_over():
    candidates = [
        HoardCandidate("a", Reason.RULE, 0.5, size=900, origin_ms=10),
        HoardCandidate("b", Reason.RULE, 0.4, size=500, origin_ms=10),
        HoardCandidate("c", Reason.RULE, 0.3, size=100, origin_ms=10),
        HoardCandidate("d", Reason.RULE, 0.2, size=400, origin_ms=900),
    ]
    ranked = [chosen(candidates, budget="1000B", prefer=prefer) for prefer in ("likely", "small", "slow")]
    assert ranked == ["ac", "cbd", "dbc"]


def test_an_unknown_size_is_not_free():
    candidates = [*of(Reason.RULE, "abc"), HoardCandidate("d", Reason.RULE, 0.1, size=400)]
    assert chosen(candidates, budget="1000B") == "ab"


@pytest.mark.parametrize("reason", Reason)
def test_only_min_clients_is_waived_and_only_for_what_was_named_or_failed(reason):
    refusals = {
        "http://a.test/logout": "action",
        "http://a.test/find?": "stripped_query",
        "http://a.test/find?q=1": "query",
        "http://localhost/": "local",
        "http://a.test/private": "deny_pattern",
    }
    settings = Settings().changed(guard={"deny": ["private"]}, mining={"min_fetch_time": "1s"})
    candidates = of(reason, [*refusals, "http://a.test/mine"])
    passed, refused = screen(candidates, lambda _: UrlFacts(clients=1, origin_ms=5), settings)
    if reason in (Reason.RULE, Reason.POPULAR):
        refusals["http://a.test/mine"] = "few_clients"
    assert {entry.candidate.url: entry.why for entry in refused} == refusals
    assert len(passed) + len(refused) == len(candidates)


def test_a_budget_counts_objects_unless_it_has_a_unit():
    assert [parse_budget(500), parse_budget("2KB")] == [(500, "objects"), (2048, "bytes")]
    for wrong in ("0", "-1", "1.5", "lots", "", True):
        with pytest.raises(ValueError, match="number of objects"):
            parse_budget(wrong)


def test_a_failure_vouches_for_no_url_that_may_be_one_time():
    link, page = "http://example.com/s/Zk3x9Qw7LmT2vB8nRy5c", "http://example.com/page"
    passed, _ = screen(of(Reason.FAILED, [link, page]), lambda _: UrlFacts(clients=1), Settings())
    assert [candidate.url for candidate in passed] == [page]
