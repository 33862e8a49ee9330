"""Whole jobs on a modelled link, each with drawn numbers. The real thing is in `benchmarks.clients`."""

import random
from statistics import fmean

import pytest

from tests.support.documents import playlist
from tests.support.network import Client, Network

pytestmark = pytest.mark.parametrize("seed", range(4))


@pytest.fixture
def draw(seed):
    return random.Random(seed).uniform


def files(draw, count, smallest, largest, name="job"):
    return {f"http://repo.test/{name}/{number}.bin": int(draw(smallest, largest)) for number in range(count)}


def film(size, length, name="film"):
    """Its sizes, its playlist, and what a viewer asks for."""
    segments = [f"http://video.test/{name}/{number}.ts" for number in range(length)]
    url = f"http://video.test/{name}/index.m3u8"
    return dict.fromkeys(segments, int(size)), {url: playlist(*segments)}, [url, *segments]


def both(sizes, *known, **options):
    """Squid alone, and with a daemon."""
    client = {name: options.pop(name) for name in ("width", "pause") if name in options}
    return Network(sizes, **options), Network(sizes, **options).start_daemon(*known, **client)


def stalls(viewer):
    """Playing begins with the first segment, and each lasts two seconds."""
    first, *rest = (line.time for line in viewer.lines[1:])
    return max(0, *(time - first - 2 * number for number, time in enumerate(rest, 1)))


def assert_claim_is_true(aided, saved):
    assert aided.predictor.totals.seconds_saved == pytest.approx(max(saved, 0), rel=0.25, abs=1.5)


def test_a_known_job_on_a_spare_link_gains_and_the_saving_is_claimed(draw):
    sizes = files(draw, int(draw(40, 90)), 2e4, draw(5e4, 9e5))
    alone, aided = both(sizes, job := list(sizes), latency=draw(0.06, 0.25), rate=draw(2e6, 9e6))
    before, after = alone.run(Client(job)), aided.run(Client(job))
    assert after.seconds < 0.4 * before.seconds
    assert aided.races <= 0.08 * len(job)
    assert aided.bytes <= 1.02 * alone.bytes
    assert_claim_is_true(aided, before.seconds - after.seconds)


def test_a_film_that_nearly_fills_the_link_is_hardly_held_up(draw):
    total = draw(1e6, 4e6)
    sizes, documents, asked = film(2 * total * draw(0.5, 0.75), 15)
    alone, aided = both(sizes, latency=draw(0.05, 0.2), total=total, documents=documents)
    before, after = alone.run(Client(asked)), aided.run(Client(asked))
    assert stalls(after) < stalls(before) + 0.5
    assert_claim_is_true(aided, before.seconds - after.seconds)


@pytest.mark.parametrize("largest", [5e4, 5e5, 3e6])
def test_a_job_on_a_full_link_is_no_slower_and_spares_a_bystander(draw, largest):
    sizes = files(draw, 50 if largest < 1e6 else 16, largest / 10, largest)
    photos = {f"http://photos.test/{number}.jpg": 200_000 for number in range(200)}
    networks = both(sizes | photos, job := list(sizes), latency=draw(0.08, 0.2), total=draw(1.2e6, 4e6))
    seconds, waits = [], []
    for network in networks:
        bystander = Client(list(photos), pause=0.7, name="192.0.2.2")
        seconds.append(network.run(Client(job), bystander).seconds)
        waits.append(fmean(line.elapsed_ms for line in bystander.lines))
    assert seconds[1] < 1.03 * seconds[0]
    assert waits[1] < 1.5 * waits[0]
    assert_claim_is_true(networks[1], seconds[0] - seconds[1])


def test_one_object_shows_that_squid_keeps_none_so_large(draw):
    sizes = files(draw, 10, 4.9e6, 5.5e6)
    alone, aided = both(sizes, job := list(sizes), latency=draw(0.05, 0.2), largest_kept=4 << 20)
    alone.run(Client(job)), aided.run(Client(job))
    assert aided.requests == alone.requests + 1
    assert aided.bytes < 1.01 * alone.bytes


def test_an_origins_limit_on_requests_is_remembered(draw):
    first, second = (files(draw, 60, 1e4, 5e4, name) for name in ("first", "second"))
    latency = draw(0.08, 0.22)
    limit = round(draw(1.6, 3) / latency)
    network = Network(first | second, latency=latency, requests_a_second=limit)
    network.start_daemon(list(first), list(second)).run(Client(list(first)))
    assert (refusals := network.refusals)
    network.wait(60)
    assert network.run(Client(list(second))).misses < 60
    assert network.refusals == refusals


@pytest.mark.parametrize("width", [4, 15, 50])
def test_a_client_that_asks_for_many_at_once_is_not_raced_and_its_waits_count_once(draw, width):
    sizes = files(draw, 150, 2e3, 6e4)
    alone, aided = both(sizes, job := list(sizes), latency=draw(0.08, 0.25), width=width)
    before, after = alone.run(Client(job, width)), aided.run(Client(job, width))
    assert aided.requests <= 1.1 * alone.requests
    assert after.seconds <= 1.02 * before.seconds
    assert_claim_is_true(aided, before.seconds - after.seconds)


@pytest.mark.parametrize("pause", [0, 0.2])
def test_jobs_that_are_larger_than_the_cache_stay_within_the_budget(draw, pause):
    first, second = (files(draw, 60, 5e5, 1.5e6, name) for name in ("first", "second"))
    networks = both(first | second, list(first), list(second), cache_size=draw(4e6, 12e6), pause=pause)
    for network in networks:
        for job in (first, second):
            network.run(Client(list(job), pause=pause))
    assert networks[1].bytes <= 1.1 * networks[0].bytes


def test_the_operators_cap_holds(draw):
    sizes, cap = files(draw, 80, 1e5, 2e5), int(draw(2e5, 6e5))
    network = Network(sizes, max_bytes_per_second=cap).start_daemon(job := list(sizes))
    seconds = network.run(Client(job)).seconds
    assert 0.7 * cap * seconds < network.predictor.totals.bytes_spent <= cap * (seconds + 1) + 2e5


@pytest.mark.parametrize("pause", [0, 2])
def test_a_viewer_who_leaves_wastes_about_as_much_as_they_watched_at_most(draw, pause):
    sizes, documents, asked = film(draw(2e5, 9e5), 80)
    for watched in (2, 4, 5, 6, 7, 12, 30):
        network = Network(sizes, latency=draw(0.08, 0.25), documents=documents).start_daemon()
        network.run(Client(asked[: 1 + watched], pause=pause))
        wasted = len(network.cache) - 1 - watched
        assert wasted <= (4 if pause else min(watched + 5, 13))


def test_a_new_film_gains_and_a_player_that_pauses_is_not_said_to_save_time(draw):
    sizes, documents, asked = film(draw(2e5, 9e5), 50)
    alone, aided = both(sizes, latency=draw(0.08, 0.25), documents=documents)
    assert aided.run(Client(asked)).seconds < 0.35 * alone.run(Client(asked)).seconds
    playing = Network(sizes, documents=documents).start_daemon()
    assert playing.run(Client(asked[:20], pause=2)).misses <= 4
    assert playing.predictor.totals.seconds_saved < 0.5


def test_files_that_have_grown_are_charged_at_their_real_size(draw):
    sizes = files(draw, 60, 9e4, 1.1e5)
    network = Network(sizes).start_daemon(job := list(sizes))
    network.sizes = dict.fromkeys(job, int(draw(3e6, 5e6))) | {url: sizes[url] for url in job[:4]}
    network.run(Client(job[:6]))
    assert network.bytes < 1.25 * sum(network.sizes[url] for url in job[:6])


def test_a_job_of_small_and_large_files_gains_when_only_the_round_trip_takes_time(draw):
    small, large = files(draw, 30, 300, 900, "index"), files(draw, 30, 4e4, 9e4)
    sizes = dict(each for pair in zip(small.items(), large.items(), strict=True) for each in pair)
    alone, aided = both(sizes, job := list(sizes), latency=draw(0.06, 0.25), rate=1e12, pause=0.01)
    assert aided.run(Client(job, pause=0.01)).seconds < 0.4 * alone.run(Client(job, pause=0.01)).seconds


def test_an_old_rate_is_not_replaced_by_one_that_our_own_transfers_slowed(draw):
    total, sizes = draw(1.2e6, 2e6), files(draw, 3, 500, 900, "index") | files(draw, 10, 2e5, 3e5)
    network = Network(sizes, latency=draw(0.1, 0.2), total=total).start_daemon(job := list(sizes))
    network.run(Client(job[:3]))
    assert network.bytes > 4e5
    assert network.predictor.speeds.of(job[-1]).rate == pytest.approx(total, rel=0.1)


def test_a_wide_link_that_others_keep_busy_still_has_room(draw):
    sizes, photos = files(draw, 30, 2e4, 2e5), files(draw, 900, 9e5, 1.1e6, "photos")
    alone, aided = both(sizes | photos, job := list(sizes), latency=draw(0.08, 0.2), total=100e6)
    seconds = []
    for network in (alone, aided):
        others = [Client(list(photos)[n::12], name=f"198.51.100.{n}") for n in range(12)]
        network.run(Client(list(photos)[-4:], name="192.0.2.9"), *others)
        seconds.append(network.run(Client(job), *others).seconds)
    assert seconds[1] < 0.5 * seconds[0]


@pytest.mark.parametrize("trait", ["slow_start", "uneven"])
def test_downloads_that_are_slow_by_themselves_are_not_taken_for_a_full_link(draw, trait):
    sizes = files(draw, 50, 1e4, 3e6)
    alone, aided = both(sizes, job := list(sizes), latency=draw(0.08, 0.2), **{trait: True})
    before, after = alone.run(Client(job)).seconds, aided.run(Client(job)).seconds
    assert after < 0.45 * before
    assert 0.25 * (before - after) < aided.predictor.totals.seconds_saved < before - after


def test_a_link_that_was_full_is_forgiven_once_it_carries_much_more(draw):
    first, second = (files(draw, 40, 5e5, 1e6, name) for name in ("first", "second"))
    network = Network(first | second, total=draw(1.2e6, 3e6)).start_daemon(list(first), list(second))
    network.run(Client(list(first)[:10]))
    assert network.scheduler.link.memory.full_until
    network.total = 50e6
    network.wait(60)
    network.run(Client(list(second)))
    assert not network.scheduler.link.memory.full_until


@pytest.mark.parametrize("same", [False, True], ids=["other jobs", "the same job"])
def test_jobs_that_run_side_by_side_behind_one_address_each_gain(draw, same):
    jobs = [files(draw, 60, 1e4, 1e5, "job" if same else f"job{number}") for number in range(3)]
    sizes = {url: size for job in jobs for url, size in job.items()}
    seconds = []
    for network in both(sizes, *map(list, jobs), latency=draw(0.15, 0.25), pause=0.05):
        runners = [Client(list(job), pause=0.05, next_at=1.3 * number) for number, job in enumerate(jobs)]
        seconds.append(network.run(*runners).seconds)
    assert seconds[1] < 0.4 * seconds[0]
    assert network.races <= 0.1 * len(sizes)


def test_a_viewer_who_rests_briefly_on_a_full_link_is_not_slowed_and_little_is_fetched_after_they_leave(draw):
    total, share = draw(1.5e6, 4e6), draw(0.5, 0.62)
    sizes, documents, asked = film(2 * total * share, 60)
    wasted, slowest = [], []
    for watched in (9, 11, 14, 25):
        network = Network(sizes, total=total, documents=documents).start_daemon()
        viewer = network.run(Client(asked[: 1 + watched], pause=1.85 - 2 * share))
        for _ in range(3000):
            network._step_link()
        wasted.append(sum(url not in viewer.urls for url in network.cache))
        slowest.append(max(line.elapsed_ms for line in viewer.lines) / 1000)
    assert max(wasted) <= 3
    assert max(slowest) < 2 * share + 0.15 + 0.5
