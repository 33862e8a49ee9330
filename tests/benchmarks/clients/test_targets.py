"""Each check of benchmarks.clients can be missed, and by its own cause alone."""

import pytest

from benchmarks.clients.comparison import Comparison
from benchmarks.clients.targets import checks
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
)
ORACLE = NONE._replace(seconds=2, hits=90)


def missed(situation, used=None, simulated=None, **changes):
    daemon = ORACLE._replace(**changes)
    comparison = Comparison(
        situation=situation,
        label="pip/web",
        none=NONE,
        oracle=ORACLE,
        daemon=daemon,
        remembered=False,
        totals={"used": used or daemon.hits},
        simulated_hit_ratio=simulated or daemon.hits / 100,
        budget={"extra_requests": 0.3, "extra_bytes": 0.1},
        load=0,
    )
    return [check.name for check in checks(comparison) if not check.met]


@pytest.mark.parametrize(
    ("situation", "figure", "within", "beyond", "name"),
    [
        ("empty", "seconds", 4.9, 5.1, "share of the oracle's saving"),
        ("pages", "hits", 64, 62, "share of the oracle's hits"),
        ("fresh", "origin_requests", 103, 104, "extra origin requests"),
        ("mix", "origin_requests", 130, 131, "extra requests"),
        ("mix", "origin_bytes", 1100, 1101, "extra bytes"),
        ("leavers", "seconds", 12.5, 12.7, "time"),
        ("live", "origin_not_found", 0, 1, "requests for unlisted files"),
        ("capped", "received", ["a"], ["b"], "client's bytes"),
        ("morning", "used", 82, 80, "status's used"),
        ("empty", "simulated", 0.81, 0.79, "simulate's hit ratio"),
    ],
)
def test_a_check_is_missed_just_beyond_its_limit(situation, figure, within, beyond, name):
    assert missed(situation, **{figure: within}) == []
    assert missed(situation, **{figure: beyond}) == [name]
