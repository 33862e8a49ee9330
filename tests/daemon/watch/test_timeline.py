import json

from prefetchd.daemon.watch.timeline import SPANS, Timeline
from prefetchd.predict.counters import Counters

MIDNIGHT = 20_000 * 86400


def used(count):
    return Counters(used=count).to_dict()


def test_growth_falls_in_the_step_when_it_happened_and_survives_saving():
    timeline = Timeline(used(100))
    for second, total in ((5, 101), (59, 103), (185, 110)):
        timeline.note(MIDNIGHT + second, used(total))
    restored = Timeline(used(110))
    restored.restore(json.loads(json.dumps(timeline.to_dict())))
    assert list(restored.steps("hour", MIDNIGHT + 190).values())[-4:] == [{"used": 3}, {}, {}, {"used": 7}]
    assert restored.steps("month", MIDNIGHT + 86400)[MIDNIGHT] == {"used": 10}


def test_old_steps_are_dropped():
    timeline = Timeline(used(0))
    for number, minute in enumerate([*range(0, 60_000, 30), *range(60_000, 60_100)], 1):
        timeline.note(MIDNIGHT + 60 * minute, used(number))
    kept = {span: len(steps) for span, steps in timeline.to_dict().items()}
    assert kept == {span: steps for span, (_, steps) in SPANS.items()}
