import re

import pytest

from prefetchd.daemon.watch.snapshot import shown
from prefetchd.model import Result
from prefetchd.sources.video import streams
from tests.support.documents import Proxy, history, playlist
from tests.support.logs import T0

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


def frequented():
    """Where others have watched a film to its end."""
    proxy = cinema()
    proxy.origin[f"{FILM}/old.m3u8"] = playlist(*(old := segments(range(70), "old")))
    for viewer in range(9):
        watch(proxy, [f"{FILM}/old.m3u8", *old], pause=0, client=f"regular{viewer}")
    proxy.sent.clear()
    proxy.predictor.take_withdrawals()
    return proxy


def test_a_viewer_who_plays_in_real_time_has_a_short_window():
    watch(proxy := cinema(), [HIGH, *segments(range(10))])
    assert fetched(proxy) == segments(range(2, 12))


def test_a_viewer_who_does_not_pause_has_a_wide_window_and_is_not_raced_for_the_next_segment():
    watch(proxy := cinema(), [HIGH, *segments(range(10))], pause=0)
    assert proxy.fetched[0] == f"{FILM}/high3.ts"
    assert f"{FILM}/high25.ts" in proxy.fetched


def test_the_window_follows_a_seek_and_a_switch():
    watch(proxy := frequented(), [HIGH, *segments([0, 1, 50, 51]), LOW, *segments([52, 53, 54], "low")])
    assert fetched(proxy) == [*segments([2, 3, 52, 53]), *segments([54, 55, 56], "low")]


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
    assert fetched(proxy) == [HIGH, *segments([2, 3])]


def test_a_player_has_gone_on_by_the_time_that_its_playlist_is_read():
    proxy = cinema()
    for url in (HIGH, *segments([0, 1])):
        proxy.ask(url, pause=-0.05, kept=False, tag="TCP_MISS/206", range="bytes=0-")
    proxy.finish()
    assert fetched(proxy) == [HIGH]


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
    assert fetched(proxy) == segments([2, 3])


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


def test_each_viewer_gets_their_own_token_and_none_is_shown_or_saved():
    watch(proxy := cinema(), [HIGH])
    watch(proxy, segments(range(5), query="?token=secret1"), client="one")
    watch(proxy, segments([7, 8], query="?token=secret2"), client="two")
    assert fetched(proxy) == segments(range(2, 7), query="?token=secret1") + segments(
        [9, 10], query="?token=secret2"
    )
    assert "secret" not in str([shown(decision) for decision in proxy.predictor.recent])
    saved = b"".join(proxy.predictor.snapshot_pieces())
    assert not any(url.encode() in saved for url in fetched(proxy)[3:])


def test_the_guard_sees_a_token_for_the_operators_patterns():
    watch(proxy := cinema(guard={"deny": ["token="]}), [HIGH, *segments(range(4), query="?token=1")])
    assert fetched(proxy) == []


def test_the_longest_unwatched_stream_makes_room(monkeypatch):
    monkeypatch.setattr(streams, "MOST_SEGMENTS", 150)
    watch(proxy := cinema(), [HIGH, LOW, *segments([0, 1]), *segments([0, 1], "low")])
    assert fetched(proxy) == segments([2, 3], "low")


def test_where_viewers_leave_early_the_window_opens_only_for_one_who_has_outstayed_them():
    watch(proxy := cinema(), [HIGH, *segments(range(3))], client="leaver")
    proxy.sent.clear()
    watch(proxy, segments(range(50, 53)), client="stayer")
    assert fetched(proxy) == segments([52])
    watch(proxy, segments([53]), client="stayer")
    assert fetched(proxy) == segments([52, 54])
    watch(proxy, segments([54]), client="stayer")
    assert fetched(proxy) == segments([52, 54, 55, 56])


def test_time_spent_on_another_track_is_no_pause():
    watch(proxy := cinema(), [HIGH, LOW])
    for high, low in zip(segments(range(6)), segments(range(6), "low"), strict=True):
        watch(proxy, [high, low], pause=0, elapsed=300)
    assert f"{FILM}/high20.ts" in proxy.fetched


def test_a_stale_playlist_is_not_read_when_the_client_got_a_newer_one_past_the_cache():
    proxy = cinema()
    proxy.ask(HIGH, kept=False, tag="TCP_REFRESH_MODIFIED/206", range="bytes=0-")
    assert [read.stale_ok for read in proxy.reads] == [False]


@pytest.mark.parametrize(("size", "reach"), [(300_000, 4), (30_000, 16)], ids=["rendition", "sound"])
def test_a_second_rendition_is_on_trial_but_the_sound_is_not(size, reach):
    watch(proxy := frequented(), [HIGH, LOW, *segments([0, 1])], pause=0, size=500_000)
    watch(proxy, segments([0, 1], "low"), pause=0, size=size)
    assert [url for url in fetched(proxy) if "low" in url][-1] == f"{FILM}/low{reach}.ts"


def test_another_viewers_token_in_a_playlist_is_not_used_for_one_who_shares_a_plain_segment():
    theirs = segments(range(1, 9), query="?token=theirs")
    proxy = Proxy(origin={HIGH: playlist("init.mp4", *theirs)})
    watch(proxy, [HIGH, *theirs[-4:]], client="owner", tag="TCP_HIT/200")
    proxy.sent.clear()
    watch(proxy, [f"{FILM}/init.mp4"], client="stranger")
    assert proxy.fetched == []


def test_a_window_survives_another_viewers_playlist_of_the_same_segments():
    watch(proxy := frequented(), [HIGH, *segments([0])], pause=0)
    proxy.origin[f"{FILM}/other.m3u8"] = proxy.origin[HIGH]
    watch(proxy, [f"{FILM}/other.m3u8"], client="other", pause=0, elapsed=0)
    watch(proxy, segments([1]), pause=0)
    assert f"{FILM}/high9.ts" in proxy.fetched


def test_until_some_viewer_has_stayed_a_newcomer_gets_one_segment_past_the_trial():
    watch(proxy := cinema(20), [HIGH, *segments(range(4))], pause=0)
    assert fetched(proxy) == segments([3, 4])
    watch(proxy, segments(range(4, 20)), pause=0)
    watch(proxy, [LOW, *segments(range(2), "low")], pause=0, client="second")
    assert f"{FILM}/low16.ts" in proxy.fetched


def test_a_segment_that_was_broken_off_does_not_end_the_trial():
    watch(proxy := cinema(), [HIGH, *segments(range(4))], pause=0)
    proxy.ask(f"{FILM}/high4.ts", tag="TCP_MISS_ABORTED/200", aborted=True)
    assert f"{FILM}/high7.ts" not in proxy.fetched


@pytest.mark.parametrize("known", [False, True], ids=["new films", "known films"])
@pytest.mark.parametrize("pause", [0, 2])
def test_viewers_who_leave_after_three_segments_stay_within_the_budget(known, pause):
    films = [[f"{FILM}/{n}.m3u8", *segments(range(30), f"film{n}-")] for n in range(8)]
    proxy = Proxy(history(*films) if known else None, {film[0]: playlist(*film[1:]) for film in films})
    for number, film in enumerate(films):
        watch(proxy, film[:4], pause=pause, client=f"leaver{number}")
    assert len(set(proxy.fetched) - {url for film in films for url in film[:4]}) <= 0.1 * 3 * len(films)


def test_a_known_film_is_fetched_by_its_rules_once_the_trial_of_a_track_is_over():
    film = [HIGH, *(url for n in range(20) for url in (*segments([n]), *segments([n], "sound")))]
    watch(proxy := Proxy(history(film), documents={"video": False}), film[:9])
    assert fetched(proxy) == film[1:11]
    watch(proxy, film[9:10])
    assert set(film[11:]) <= set(proxy.fetched)


def test_a_list_of_playlists_is_not_fetched_for_a_player_that_goes_on_to_one_of_them():
    proxy = cinema()
    for url in (f"{FILM}/master.m3u8", HIGH):
        proxy.ask(url, kept=False, tag="TCP_MISS/206", range="bytes=0-")
    master, media = proxy.sent
    assert master.delay > 0.1 and not media.delay
    assert [each.prefetch for each in proxy.predictor.take_withdrawals()] == [master]


def test_a_player_that_first_tries_other_tracks_is_not_in_a_hurry_for_its_third_segment():
    watch(proxy := cinema(), [f"{FILM}/master.m3u8", HIGH, LOW, *segments([0])], pause=0)
    assert fetched(proxy) == segments([2, 3])


def test_we_give_way_to_a_viewer_who_has_caught_up():
    watch(proxy := frequented(), [HIGH, *segments([0])], pause=0)
    for url in segments([1, 2]):
        proxy.ask(url)
    proxy.ask(f"{FILM}/high3.ts", tag="TCP_HIT/200", elapsed=1)
    assert [each.prefetch.url for each in proxy.predictor.take_withdrawals()] == segments([4])


def test_the_first_rendition_is_the_one_asked_for_first_even_if_its_playlist_is_read_last():
    proxy = frequented()
    proxy.ask(HIGH, kept=False, tag="TCP_MISS/206", range="bytes=0-")
    for url in (LOW, *segments([0]), *segments(range(3), "low")):
        proxy.ask(url)
    proxy.finish()
    proxy.ask(f"{FILM}/high1.ts")
    assert f"{FILM}/high9.ts" in proxy.fetched
    assert f"{FILM}/low6.ts" not in proxy.fetched


def test_what_waits_for_a_rendition_is_withdrawn_once_the_viewer_is_on_another():
    watch(proxy := cinema(), [HIGH, LOW])
    for url in (*segments([0], "low"), *segments(range(8))):
        proxy.ask(url)
    assert f"{FILM}/low3.ts" in [each.prefetch.url for each in proxy.predictor.take_withdrawals()]


def test_where_viewers_leave_early_a_known_film_is_not_fetched_ahead_by_its_rules():
    other = [f"http://video.test/other/{name}" for name in ("start", *(f"{n}.ts" for n in range(20)))]
    proxy = Proxy(history(other), cinema().origin)
    watch(proxy, [HIGH, *segments(range(3))], client="leaver")
    watch(proxy, other[:1])
    assert not [each for each in proxy.sent if each.source == "runs"]
    watch(proxy, segments(range(3, 9)), client="leaver")
    watch(proxy, other[:1], client="third")
    assert [each for each in proxy.sent if each.source == "runs"]


def test_a_run_does_not_race_a_player_for_what_the_video_source_leaves_to_it():
    film = [HIGH, *segments(range(30))]
    watch(proxy := Proxy(history(film), {HIGH: playlist(*film[1:])}), film[:5], pause=-0.05)
    proxy.sent.clear()
    watch(proxy, film[5:6], pause=-0.05, elapsed=100)
    assert proxy.fetched[0] == f"{FILM}/high7.ts"
    assert {each.source for each in proxy.sent} == {"video"}
