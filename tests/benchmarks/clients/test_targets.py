"""Each check of benchmarks.clients can be missed, and by its own cause alone."""

import pytest

from benchmarks.clients.comparison import Comparison
from benchmarks.clients.report import worst_checks
from benchmarks.clients.situations import Case, checks
from benchmarks.clients.trial import Trial

NONE = Trial(
    seconds=12,
    requests=100,
    hits=0,
    joined=0,
    origin_requests=100,
    origin_bytes=1000,
    origin_not_found=0,
    received=["a"],
    figures={"stalled": 1, "bystander_seconds": 0.25, "refused": 0, "races": 2, "wrong_ranges": 0},
)
ORACLE = NONE._replace(seconds=2, hits=90)


def comparison(situation, seed=0, used=None, said=None, simulated=None, **changes):
    figures = {name: changes.pop(name, value) for name, value in NONE.figures.items()}
    daemon = ORACLE._replace(figures=figures, **changes)
    return Comparison(
        situation=situation,
        client="pip",
        seed=seed,
        again=False,
        job="web",
        link="",
        none=NONE,
        oracle=ORACLE,
        daemon=daemon,
        remembered=False,
        totals={"used": used or daemon.hits, "seconds_saved": said or NONE.seconds - daemon.seconds},
        simulated_hit_ratio=simulated or daemon.hits / 100,
        budget={"extra_requests": 0.3, "extra_bytes": 0.1},
        load=0,
    )


def missed(situation, **changes):
    return [check.name for check in checks(comparison(situation, **changes)) if not check.met]


@pytest.mark.parametrize(
    ("situation", "figure", "within", "beyond", "name"),
    [
        ("empty", "seconds", 4.9, 5.1, "share of the oracle's saving"),
        ("pages", "hits", 64, 62, "share of the oracle's hits"),
        ("fresh", "origin_requests", 103, 104, "extra origin requests"),
        ("mix", "origin_requests", 130, 131, "extra requests"),
        ("mix", "origin_bytes", 1100, 1101, "extra bytes"),
        ("parallel", "origin_requests", 115, 116, "extra requests"),
        ("leavers", "seconds", 12.5, 12.7, "time"),
        ("too-big", "seconds", 13.7, 13.9, "time"),
        ("live", "origin_not_found", 0, 1, "requests for unlisted files"),
        ("warmed", "hits", 95, 94, "found in the cache"),
        ("stalls", "stalled", 1.5, 1.6, "stalls"),
        ("bystander", "bystander_seconds", 0.39, 0.41, "bystander's wait"),
        ("rate-limit", "refused", 3, 4, "refusals in the second job"),
        ("ranges", "wrong_ranges", 0, 1, "wrong ranges"),
        ("ranges", "races", 1, 0, "wrong ranges"),
        ("capped", "received", ["a"], ["b"], "client's bytes"),
        ("morning", "used", 82, 80, "status's used"),
        ("capped", "said", 12.4, 12.6, "status's saved time"),
        ("capped", "said", 7.6, 7.4, "status's saved time"),
        ("empty", "simulated", 0.81, 0.79, "simulate's hit ratio"),
    ],
)
def test_a_check_is_missed_just_beyond_its_limit(situation, figure, within, beyond, name):
    assert missed(situation, **{figure: within}) == []
    assert missed(situation, **{figure: beyond}) == [name]


def test_the_worst_seed_is_reported():
    runs = [comparison("empty", seed, seconds=seconds) for seed, seconds in enumerate((3, 6, 4))]
    _, check, seed = worst_checks(runs)[0]
    assert (check.measured, seed) == ("60%", 1)


@pytest.mark.parametrize(
    ("situation", "client"), [("stalls", "viewer"), ("leavers", "viewer"), ("ranges", "curl")]
)
def test_a_seed_gives_one_scene_and_another_seed_another(situation, client):
    first, again, other = (Case(situation, client, seed).scene() for seed in (1, 1, 2))
    assert first == again
    assert first.link != other.link
    assert first.programs != other.programs
