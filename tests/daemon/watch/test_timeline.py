import json

from prefetchd.daemon.watch.timeline import SPANS, Timeline
from prefetchd.predict.counters import Counters
from prefetchd.report.status import Status

MIDNIGHT = 20_000 * 86400


def used(count):
    return Counters(used=count).to_dict()


def test_growth_falls_in_the_step_when_it_happened_and_survives_saving():
    timeline = Timeline(used(100))
    for second, total in ((5, 101), (59, 103), (185, 110)):
        timeline.record_totals(MIDNIGHT + second, used(total))
    restored = Timeline(used(110))
    restored.restore(json.loads(json.dumps(timeline.to_dict())))
    assert list(restored.steps("hour", MIDNIGHT + 190).values())[-4:] == [{"used": 3}, {}, {}, {"used": 7}]
    assert restored.steps("month", MIDNIGHT + 86400)[MIDNIGHT] == {"used": 10}


def test_old_steps_are_dropped():
    timeline = Timeline(used(0))
    for number, minute in enumerate([*range(0, 60_000, 30), *range(60_000, 60_100)], 1):
        timeline.record_totals(MIDNIGHT + 60 * minute, used(number))
    kept = {span: len(steps) for span, steps in timeline.to_dict().items()}
    assert kept == {span: steps for span, (_, steps) in SPANS.items()}


def test_totals_since_a_time_and_a_line_for_each_day_come_from_the_steps():
    timeline, totals = Timeline(Counters().to_dict()), Counters()
    for second in (-3 * 86400, 100, 7200):
        totals.seconds_gained, totals.seconds_lost = totals.seconds_gained + 60, totals.seconds_lost + 10
        totals.bytes_spent, totals.bytes_used = totals.bytes_spent + 1000, totals.bytes_used + 900
        totals.misses["budget"] += 2
        timeline.record_totals(MIDNIGHT + second, totals.to_dict())
    fixed = {"source": "daemon", "running": True, "node": "", "log": "", "proxy": "", "strategy": "top"}
    status = Status(time=MIDNIGHT + 7300, since=0, dry_run=False, totals=totals.to_dict(), **fixed)
    whole = timeline.complete(status)
    assert [(day.seconds_saved, day.bytes_added) for day in whole.days] == [(50, 100), (100, 200)]
    assert [(each.cause, each.misses) for each in whole.causes] == [("budget", 4)]
    saved = [timeline.complete(status, MIDNIGHT + at).totals["seconds_saved"] for at in (-4 * 86400, 0, 7000)]
    assert saved == [150, 100, 50]


def test_the_steps_of_an_earlier_release_keep_their_saving():
    timeline = Timeline(used(0))
    timeline.restore({"month": {str(MIDNIGHT): {"seconds_saved": 7, "bytes_spent": 50, "bytes_wasted": 20}}})
    step = timeline.steps("month", MIDNIGHT)[MIDNIGHT]
    assert (step["seconds_gained"], step["bytes_used"]) == (7, 30)
