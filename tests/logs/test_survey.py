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
    ("tags", "ratio"),
    [
        ("HIT MISS EXPIRED REVALIDATED", 0.5),
        ("hit miss pass hitmiss", 0.25),
        ("TCP_DISK_HIT TCP_NC_MISS", 0.5),
        ("RefreshHit Miss", 0.5),
        ("H M", None),
        ("FROM_DISK MISS", None),
        ("TCP_MISS NONE_NONE TCP_TUNNEL", 0),
    ],
)
def test_another_caches_words_give_the_right_hit_ratio_or_none(tags, ratio):
    assert surveyed("".join(line(T0, URL, tag=f"{tag}/200") for tag in tags.split())).hit_ratio == ratio


def test_squids_messages_are_a_harmless_kind_of_their_own():
    survey = surveyed("2023/11/14 22:13:34 kid1| Starting Squid Cache\n" * 3 + line(T0, URL))
    (messages,) = (kind for kind in survey.shares() if kind.name == "messages")
    assert (messages.lines, survey.kinds["malformed"], survey.obstacles()) == (3, 0, [])
    assert "no harm" in messages.advice


def test_misses_are_told_apart_as_repeats_new_versions_and_segments():
    paths = ["a_1.0_all.deb", "a_1.0_all.deb", "a_1.1_all.deb", "b_1.1_all.deb", "film/7.m4s"]
    hit = line(T0, URL + "a_1.2_all.deb", tag="TCP_HIT/200")
    survey = surveyed("".join(line(T0, URL + path) for path in paths) + hit)
    assert (survey.misses, survey.repeat_misses, survey.new_versions, survey.segments) == (5, 1, 1, 1)
