import pytest

from prefetchd.cli.commands.status import _print
from prefetchd.daemon.watch.timeline import SPANS, Timeline
from prefetchd.predict.counters import Cause, Counters
from prefetchd.report.causes import advice_for
from prefetchd.report.status import CostlyCause, Status, Summary
from prefetchd.report.status_page import status_page
from tests.support.logs import T0


@pytest.mark.parametrize(
    ("fields", "totals", "headline"),
    [
        ({"rules": 0}, Counters(), "No rules yet."),
        ({}, Counters(), "Waiting for traffic."),
        ({}, Counters(learnable=9, prefetches=3, wasted=2), "Too early to tell."),
        (
            {},
            Counters.from_dict({"learnable": 9, "prefetches": 3, "outcomes.denied": 3}),
            "Squid refuses most prefetches.",
        ),
        ({}, Counters(learnable=900, used=2, wasted=50), "Mostly wasted."),
        ({}, Counters(learnable=80, used=4, late=31, seconds_gained=0.08), "It is hardly helping."),
        ({}, Counters(learnable=4, used=2, seconds_gained=0.3), "It is helping."),
        ({}, Counters(learnable=900, late=50, wasted=20), "Mostly wasted."),
        ({}, Counters(learnable=900, hits=90, used=40, wasted=50, seconds_gained=9), "It is helping."),
        ({}, Counters(learnable=900, used=40, seconds_gained=9, seconds_lost=9), "It is not helping."),
        ({}, Counters(learnable=900, used=40), "It is not helping."),
        (
            {},
            Counters.from_dict({"learnable": 9, "prefetches": 9, "outcomes.link_full": 9}),
            "It is not helping.",
        ),
        (
            {},
            Counters.from_dict({"learnable": 9, "prefetches": 1, "outcomes.not_kept": 1}),
            "It is not helping.",
        ),
        ({"dry_run": True}, Counters(learnable=9, prefetches=3, would_be_used=2), "Dry run."),
    ],
)
def test_the_verdict_follows_the_totals_and_heads_the_page(fields, totals, headline):
    fixed = {"source": "daemon", "running": True, "time": T0, "since": T0, "rules": 5, "dry_run": False}
    status = Status(node="", log="", proxy="", strategy="top", totals=totals.to_dict(), **fixed | fields)
    assert Summary(status).verdict().headline == headline
    timeline = Timeline(Counters().to_dict())
    timeline.record_totals(T0, status.totals)
    assert headline in status_page(status, timeline.steps("day", T0), "day", list(SPANS))


@pytest.mark.parametrize(
    ("wasted", "note"),
    [(0, "all by late prefetches; 10.0% of what clients drew"), (1, "10.0% of what clients drew")],
)
def test_bytes_in_vain_with_no_wasted_prefetch_are_explained(wasted, note):
    totals = Counters(
        learnable=9, used=1, late=2, wasted=wasted, bytes_wasted=100, origin_bytes=200, bytes_used=800
    )
    fixed = {"source": "daemon", "running": True, "time": T0, "since": T0, "rules": 5, "dry_run": False}
    status = Status(node="", log="", proxy="", strategy="top", totals=totals.to_dict(), **fixed)
    assert {tile.label: tile.note for tile in Summary(status).tiles()}["Fetched in vain"] == note


@pytest.mark.parametrize("cause", [*Cause, "of_a_later_release"])
def test_the_table_of_misses_fits_a_line_in_a_pipe(cause, capsys):
    fixed = {"source": "daemon", "running": True, "time": T0, "since": T0, "rules": 5, "dry_run": False}
    causes = [CostlyCause(cause=cause, misses=1234, seconds=5)]
    _print(Status(node="", log="", proxy="", strategy="top", causes=causes, **fixed))
    [misses] = (part for part in capsys.readouterr().out.split("\n\n") if "Why requests missed" in part)
    assert max(map(len, misses.splitlines())) <= 80
    label, cure = advice_for(cause)
    assert f"1,234 5.0 s {label} {cure}".strip() in " ".join(misses.split())
