"""With no --ttl, the model follows what the log shows."""

from dataclasses import replace

import pytest

from prefetchd.config import Settings
from prefetchd.replay.results import CacheModel
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import Trace
from tests.support.predicting import request

JOB = [f"http://repo.test/{number}" for number in range(60)]
HIT = {"tag": "TCP_HIT/200", "elapsed": 1}


def visit(number, step=0.2, **line):
    line = {"elapsed": 195} | line
    return [
        request(number * 4000 + place * step, url, f"10.0.0.{number}", **line)
        for place, url in enumerate(JOB)
    ]


def simulate(train, test, **limits):
    simulator = Simulator(Trace(train, list(enumerate(test, 1))), CacheModel())
    return simulator.run(Settings().changed(prefetch=limits), ["budget"])


def history(**line):
    return visit(0, **line) + [each for number in range(1, 6) for each in visit(number, 0.006, **HIT, **line)]


def test_a_cache_that_was_emptied_is_emptied_in_the_model():
    assert simulate(history(), visit(6)).figures("none").hit_ratio == 0
    assert simulate(history(), visit(6, 0.006, **HIT)).figures("none").hit_ratio == 1


def test_a_client_that_gets_hits_speeds_up_and_catches_up_with_few_connections():
    one, four, eight = (
        simulate(history(), visit(6), per_host=n).figures("budget").hit_ratio for n in (1, 4, 8)
    )
    assert one < 0.6 < four < eight < 0.95


def test_a_client_that_comes_before_our_reply_has_begun_fetches_its_own_copy():
    record = simulate(history(), visit(6), per_host=4).records["budget"]
    assert {round(wait, 3) for wait in record.waits} == {0, 0.195}


def test_a_client_that_was_slow_even_with_hits_does_not_catch_up():
    def hit_ratio(step):
        past = visit(0) + [each for number in range(1, 6) for each in visit(number, step, **HIT)]
        return simulate(past, visit(6), per_host=4).figures("budget").hit_ratio

    assert hit_ratio(0.006) + 0.05 < hit_ratio(0.1)


def test_a_prefetch_that_would_time_out_brings_nothing():
    assert simulate(history(), visit(6), timeout="100ms").figures("budget").hit_ratio == 0


def test_a_players_requests_leave_no_copy_and_ours_do():
    played = {"tag": "TCP_MISS/206", "range": "bytes=0-"}
    result = simulate([line for n in range(6) for line in visit(n, **played)], visit(6, **played))
    assert result.figures("none").hit_ratio == 0
    assert result.figures("budget").hit_ratio > 0.7


def test_objects_as_large_as_the_logs_hits_are_cached():
    large = {"size": 10 << 20}
    result = simulate(history(**large), visit(6, **large), max_size="20MB")
    assert result.figures("budget").hit_ratio > 0.7


@pytest.mark.parametrize(("accept", "gains"), [("text/plain", True), ("*/*", False)])
def test_our_copy_serves_only_clients_that_ask_as_we_did(accept, gains):
    test = visit(6, accept=accept, accept_encoding="gzip")
    result = simulate(history(accept="text/plain", accept_encoding="gzip"), test[:10])
    assert (result.figures("budget").used > 0) == gains


def test_a_file_waits_for_its_index_as_in_the_daemon():
    job = [*JOB[:3], index := "http://npm.test/tool", file := "http://npm.test/tool/-/tool-1.0.0.tgz"]

    def install(number, **line):
        lines = visit(number, 1, **line)
        return [replace(each, url=url) for each, url in zip(lines, job, strict=False)]

    past = install(0) + [each for number in range(1, 6) for each in install(number, **HIT)]
    sent = {each.url: each.time for each in simulate(past, install(6)).records["budget"].decisions}
    assert sent[file] > sent[index] + 0.195


def test_a_playlist_that_a_native_log_shows_only_as_a_206_is_not_fetched():
    playlist = request(6 * 4000 - 1, "http://video.test/a.m3u8", tag="TCP_MISS/206")
    record = simulate(history(), [playlist, *visit(6)]).records["budget"]
    assert {each.url for each in record.decisions} <= set(JOB)


def test_waits_that_overlap_are_saved_once():
    def job(number, **line):
        """After its first request, a pause, and then eight at once."""
        asked = [(0, JOB[0]), *((2 + place / 1000, url) for place, url in enumerate(JOB[1:9]))]
        return [
            request(number * 4000 + at, url, f"10.0.0.{number}", elapsed=500, **line) for at, url in asked
        ]

    trace = Trace([line for number in range(6) for line in job(number)], list(enumerate(job(6), 1)))
    figures = (
        Simulator(trace, CacheModel(ttl=60))
        .run(Settings().changed(prefetch={"per_host": 8}), ["budget"])
        .figures("budget")
    )
    assert figures.used == 8
    assert figures.seconds_saved == pytest.approx(0.5, abs=0.02)
