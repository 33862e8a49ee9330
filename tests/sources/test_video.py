import re

import pytest

from prefetchd.daemon.watch.snapshot import shown
from prefetchd.model import UNLESS_SENT, Result
from prefetchd.predict.budget.allowance import OPENING_CREDIT
from prefetchd.sources.video import streams
from tests.support.documents import Proxy, history, playlist
from tests.support.logs import T0
from tests.support.predicting import request

FILM = "http://video.test/film"
HIGH, LOW = f"{FILM}/high.m3u8", f"{FILM}/low.m3u8"


def segments(numbers, rendition="high", query=""):
    return [f"{FILM}/{rendition}{number}.ts{query}" for number in numbers]


def fetched(proxy):
    """In playing order."""
    return sorted(proxy.fetched, key=lambda url: [int(n) for n in re.findall(r"\d+(?=\.ts)", url)])


def cinema(length=100, live=False, **sections):
    listed = {f"{FILM}/{name}.m3u8": segments(range(length), name) for name in ("high", "low")}
    return Proxy(origin={url: playlist(*names, live=live) for url, names in listed.items()}, **sections)


def watch(proxy, urls, pause=2.0, **more):
    for url in urls:
        hit = {"tag": "TCP_HIT/200", "elapsed": 1} if url in proxy.fetched else {}
        proxy.ask(url, pause=pause, **(hit | more))
        proxy.finish()


def numbers(proxy, rendition="high"):
    return {int(number) for url in proxy.fetched for number in re.findall(rf"{rendition}(\d+)\.ts", url)}


def test_a_viewer_who_plays_in_real_time_hits_and_has_a_short_window():
    watch(proxy := cinema(), [HIGH, *segments(range(10))])
    assert set(range(2, 11)) <= numbers(proxy) <= set(range(1, 13))


def test_a_viewer_who_does_not_pause_has_a_wide_window_and_is_not_raced_for_the_next_segment():
    watch(proxy := cinema(), [HIGH, *segments(range(10))], pause=0)
    assert 1 not in numbers(proxy)
    assert len(numbers(proxy)) >= 10 and max(numbers(proxy)) < 25


def test_the_window_follows_a_seek_and_a_switch():
    watch(proxy := cinema(), [HIGH, *segments([0, 1, 50, 51]), LOW, *segments([52, 53, 54], "low")])
    assert {2, 52} <= numbers(proxy) <= {*range(6), *range(51, 56)}
    assert {55} <= numbers(proxy, "low") <= set(range(53, 58))


def test_time_spent_on_another_track_is_no_pause():
    watch(proxy := cinema(), [HIGH, LOW])
    for high, low in zip(segments(range(6)), segments(range(6), "low"), strict=True):
        watch(proxy, [high, low], pause=0, elapsed=300)
    assert max(numbers(proxy)) >= 11


def test_each_viewer_gets_their_own_token_and_none_is_shown_or_saved():
    watch(proxy := cinema(), [HIGH])
    watch(proxy, segments(range(5), query="?token=secret1"), client="one")
    first, proxy.sent = proxy.fetched, []
    watch(proxy, segments([47, 48], query="?token=secret2"), client="two")
    assert {url.partition("?")[2] for url in first} == {"token=secret1"}
    assert {url.partition("?")[2] for url in proxy.fetched} == {"token=secret2"}
    assert "secret" not in str([shown(decision) for decision in proxy.predictor.recent])
    assert fetched(proxy)[-1].encode() not in proxy.predictor.snapshot()


def test_a_window_survives_another_viewers_playlist_of_the_same_segments():
    watch(proxy := cinema(), [HIGH, *segments(range(4))], pause=0)
    furthest = max(numbers(proxy))
    proxy.origin[f"{FILM}/other.m3u8"] = proxy.origin[HIGH]
    watch(proxy, [f"{FILM}/other.m3u8"], client="other", pause=0, elapsed=0)
    watch(proxy, segments([4]), pause=0)
    assert max(numbers(proxy)) > furthest


@pytest.mark.parametrize("known", [False, True], ids=["new films", "known films"])
@pytest.mark.parametrize("watched", [2, 3, 5, 7])
@pytest.mark.parametrize("pause", [0, 2])
def test_viewers_who_leave_share_one_opening_credit(known, watched, pause):
    films = [[f"{FILM}/{n}.m3u8", *segments(range(30), f"film{n}-")] for n in range(12)]
    proxy = Proxy(history(*films) if known else None, {film[0]: playlist(*film[1:]) for film in films})
    for number, film in enumerate(films):
        watch(proxy, film[: 1 + watched], pause=pause, client=f"leaver{number}")
    wasted = set(proxy.fetched) - {url for film in films for url in film[: 1 + watched]}
    assert 0 < len(wasted) <= 0.3 * OPENING_CREDIT  # the segments are tiny, so the limit on requests binds


def test_after_a_restart_a_viewer_in_mid_film_is_found_in_the_playlist_that_squid_holds():
    proxy = cinema()
    proxy.cache[HIGH] = proxy.origin[HIGH]
    for at, url in enumerate([HIGH, *segments(range(40))]):
        proxy.predictor.recall(request(2 * at - 80, url))
    watch(proxy, segments(range(40, 46)))
    assert set(range(42, 47)) <= numbers(proxy)


def test_what_is_still_waiting_is_withdrawn_when_the_viewer_leaves():
    watch(proxy := cinema(), [HIGH, *segments([0])])
    proxy.ask(f"{FILM}/high1.ts", pause=2)
    proxy.predictor.advance(T0 + 600)
    assert sorted(each.prefetch.url for each in proxy.predictor.take_withdrawals()) == segments([2])


def test_a_live_stream_is_fetched_only_as_far_as_it_is_listed():
    watch(proxy := cinema(3, live=True), [HIGH, *segments([0, 1])])
    assert fetched(proxy) == segments([2])
    proxy.origin[HIGH] = playlist(*segments(range(1, 4)), live=True)
    watch(proxy, [HIGH, *segments([2])])
    assert fetched(proxy) == segments([2, 3])


@pytest.mark.parametrize("logged", [{"range": "bytes=0-"}, {}], ids=["longer format", "native"])
def test_a_playlist_that_was_asked_for_as_a_range_is_prefetched_once_and_lines_before_it_count(logged):
    proxy = cinema()
    for url in (HIGH, *segments([0, 1])):
        proxy.ask(url, pause=2, kept=False, tag="TCP_MISS/206", **logged)
    proxy.finish()
    assert proxy.fetched.count(HIGH) == 1 and set() < numbers(proxy) <= set(range(2, 8))


def test_a_segment_that_is_really_read_in_parts_leads_to_nothing():
    watch(proxy := cinema(), [HIGH])
    watch(proxy, segments(range(5)), tag="TCP_MISS/206", range="bytes=0-999")
    assert fetched(proxy) == []


def test_a_playlist_that_squid_will_not_keep_costs_no_origin_request():
    watch(proxy := cinema(), [HIGH, *segments(range(5))], kept=False)
    assert fetched(proxy) == []


def test_a_stream_is_given_up_when_its_segments_cannot_be_cached():
    watch(proxy := cinema(), [HIGH, *segments([0])])
    proxy.ask(f"{FILM}/high1.ts", pause=2)
    proxy.finish(Result.UNCACHEABLE)
    watch(proxy, segments(range(4, 9)))
    assert max(numbers(proxy)) < 6


def test_a_segment_on_a_host_that_the_viewer_has_not_reached_is_left():
    proxy = Proxy(origin={HIGH: playlist(*segments([0, 1]), "http://elsewhere.test/a.ts", *segments([3]))})
    watch(proxy, [HIGH, *segments([0, 1])])
    assert fetched(proxy) == segments([3])


@pytest.mark.parametrize("sections", [{"documents": {"video": False}}, {"guard": {"deny": [r"\.ts"]}}])
def test_the_switch_and_the_guard_hold(sections):
    watch(proxy := cinema(**sections), [HIGH, *segments(range(5))])
    assert fetched(proxy) == []


def test_a_token_is_not_passed_on_until_squid_has_shown_that_it_caches_such_urls():
    watch(proxy := cinema(), [HIGH])
    watch(proxy, segments(range(5), query="?token=secret"), kept=False)
    assert fetched(proxy) == []


def test_the_guard_sees_a_token_for_the_operators_patterns():
    watch(proxy := cinema(guard={"deny": ["token="]}), [HIGH, *segments(range(4), query="?token=1")])
    assert fetched(proxy) == []


def test_the_longest_unwatched_stream_makes_room(monkeypatch):
    monkeypatch.setattr(streams, "MOST_SEGMENTS", 150)
    watch(proxy := cinema(), [HIGH, LOW, *segments([0, 1]), *segments([0, 1], "low")])
    assert (numbers(proxy), 2 in numbers(proxy, "low")) == (set(), True)


def test_a_stale_playlist_is_not_read_when_the_client_got_a_newer_one_past_the_cache():
    proxy = cinema()
    proxy.ask(HIGH, kept=False, tag="TCP_REFRESH_MODIFIED/206", range="bytes=0-")
    assert [read.stale_ok for read in proxy.reads] == [False]


def test_another_viewers_token_in_a_playlist_is_not_used_for_one_who_shares_a_plain_segment():
    theirs = segments(range(1, 9), query="?token=theirs")
    proxy = Proxy(origin={HIGH: playlist("init.mp4", *theirs)})
    watch(proxy, [HIGH, *theirs[-4:]], client="owner", tag="TCP_HIT/200")
    proxy.sent.clear()
    watch(proxy, [f"{FILM}/init.mp4"], client="stranger")
    assert proxy.fetched == []


def test_what_waits_for_a_rendition_is_withdrawn_once_the_viewer_is_on_another():
    watch(proxy := cinema(), [HIGH, LOW])
    for url in (*segments([0], "low"), *segments(range(8))):
        proxy.ask(url)
    assert f"{FILM}/low3.ts" in [each.prefetch.url for each in proxy.predictor.take_withdrawals()]


def test_a_small_header_is_not_taken_for_the_size_of_the_segments():
    proxy = cinema()
    watch(proxy, [HIGH, *segments([0])], pause=0, size=900)
    sizes = [prefetch.size for prefetch in proxy.sent if prefetch.url.endswith(".ts")]
    assert sizes and min(sizes) > 100_000


def overlapping(proxy, urls, client="192.0.2.1"):
    """As ffmpeg asks: each takes 0.3 s, and begins when the one before is half done."""
    for url in urls:
        proxy.ask(url, client, pause=-0.15, elapsed=300, size=500_000)


@pytest.fixture
def two_at_a_time():
    """An earlier viewer has shown that players keep two requests on their way."""
    watch(proxy := cinema(), [HIGH], pause=0, elapsed=140)
    overlapping(proxy, [f"{FILM}/trailer{number}.ts" for number in range(40)], "earlier")
    return proxy


@pytest.mark.parametrize(("playlists", "nearest"), [([], 4), ([LOW], 2)])
def test_a_player_that_has_opened_two_tracks_has_one_connection_for_each(two_at_a_time, playlists, nearest):
    watch(proxy := two_at_a_time, playlists, pause=0, elapsed=140)
    overlapping(proxy, segments([0]))
    assert min(numbers(proxy)) == nearest


def test_a_playlist_that_is_not_played_is_soon_forgotten(two_at_a_time):
    watch(proxy := two_at_a_time, [LOW], pause=0, elapsed=140)
    watch(proxy, segments(range(2)), elapsed=300, size=500_000)
    watch(proxy, segments(range(2, 4)))
    overlapping(proxy, segments([40]))
    assert min(numbers(proxy) - set(range(40))) == 44


def test_we_do_not_hang_up_on_what_the_player_asks_for_only_after_others_have_ended(two_at_a_time):
    overlapping(proxy := two_at_a_time, segments([0, 1, 2]))
    hung_up = {each.prefetch.url for each in proxy.predictor.take_withdrawals() if each.time != UNLESS_SENT}
    assert hung_up == set(segments([4]))


def test_a_player_has_not_asked_for_a_segment_before_the_one_that_precedes_it(two_at_a_time):
    proxy = two_at_a_time
    proxy.ask(*segments([0]), tag="TCP_HIT/200", elapsed=1, size=500_000)
    assert min(numbers(proxy)) == 3
