import pytest

from prefetchd.logs.formats import Parser
from prefetchd.logs.survey import Survey
from tests.support.logs import T0, line

URL = "http://example.com/"
TUNNEL = line(T0, "example.com:443", method="CONNECT", tag="TCP_TUNNEL/200")


def surveyed(*logs):
    survey = Survey()
    for log in logs:
        parser = Parser()
        survey.add(parser.parse(log.encode()))
        survey.finish(parser)
    return survey


def test_each_line_falls_into_one_kind():
    survey = surveyed(
        line(T0 + 9, URL) + line(T0, URL + "q?", user="pat") + TUNNEL + "junk\n",
        line(T0, "example.com:443", method="CONNECT", tag="TCP_DENIED/407")
        + line(T0, "example.com:443", method="CONNECT", tag="NONE_NONE/200", size=0)
        + line(T0 - 5, URL, method="POST")
        + line(T0, URL, tag="TCP_MISS/206")
        + line(T0, URL, tag="TCP_MISS/206").replace("\n", ' ae="-" accept="-" range="bytes=5-9"\n')
        + line(T0, "/path"),
    )
    kinds = ["stripped_queries", "tunnels", "bumped", "denied", "hostless", "other", "malformed"]
    kinds += ["parts", "unknown_ranges"]
    assert {s.name: s.lines for s in survey.shares()} == {"learnable": 2, **dict.fromkeys(kinds, 1)}
    assert all(share.advice for share in survey.shares())
    assert (survey.lines, survey.clients, survey.first, survey.last) == (10, 2, T0 - 5, T0 + 9)


def test_the_hit_ratio_counts_revalidations_and_leaves_out_cache_peers():
    hits = ["TCP_MEM_HIT/200", "TCP_REFRESH_UNMODIFIED/200", "TCP_CF_HIT/200", "TCP_IMS_HIT_ABORTED/304"]
    misses = ["TCP_MISS/200", "TCP_REFRESH_MODIFIED/200", "TCP_CF_MISS/200", "TCP_HIT/504", "TCP_DENIED/403"]
    log = "".join(
        line(T0, URL, tag=tag, size=10 if tag in hits else 32) for tag in [*hits, *misses, "UDP_HIT/000"]
    )
    assert (surveyed(log).hit_ratio, surveyed(log).byte_hit_ratio) == (4 / 9, 0.2)


@pytest.mark.parametrize(
    ("log", "promising", "reason"),
    [
        ("", False, "empty"),
        (line(T0, URL) * 6 + TUNNEL * 194, False, "97% of lines are CONNECT tunnels"),
        (line(T0, URL + "q?") * 2000, False, "stripped query"),
        (line(T0, URL) * 20, False, "Too little"),
        (line(T0, URL, tag="TCP_HIT/200") * 2000, False, "can add little"),
        ("".join(line(T0, f"{URL}{n % 1000}") for n in range(2000)), True, "50% of usable requests"),
    ],
    ids=["empty", "tunnels", "queries", "short", "hits", "misses"],
)
def test_the_verdict_names_what_decides_it(log, promising, reason):
    verdict = surveyed(log).verdict()
    assert verdict[0] is promising
    assert reason in verdict[1]
