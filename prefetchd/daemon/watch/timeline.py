"""What the totals grew by over time, at three resolutions and in constant space."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from prefetchd.predict.counters import Counters, with_current_names
from prefetchd.report.status import CostlyCause, Day, Status

# The seconds in a step, and the number of steps.
SPANS = {"hour": (60, 60), "day": (1800, 48), "month": (86400, 30)}


class Timeline:
    def __init__(self, totals: Mapping[str, float]) -> None:
        self._last = totals
        self._steps: dict[str, dict[int, dict[str, float]]] = {span: {} for span in SPANS}

    def record_totals(self, now: float, totals: Mapping[str, float]) -> None:
        grown = {name: more for name in totals if (more := totals[name] - self._last.get(name, 0)) > 0}
        grown.pop("seconds_saved", None)  # it can shrink, and follows from two that cannot
        self._last = totals
        if not grown:
            return
        for span, steps in self._steps.items():
            starts = _starts(span, now)
            step = steps.get(starts[-1], {})
            # A new dict, since a page may be drawn from the old one.
            steps[starts[-1]] = step | {name: step.get(name, 0) + more for name, more in grown.items()}
            for start in [start for start in steps if start not in starts]:
                del steps[start]

    def steps(self, span: str, now: float) -> dict[int, dict[str, float]]:
        return {start: self._steps[span].get(start, {}) for start in _starts(span, now)}

    def complete(self, status: Status, since: float | None = None) -> Status:
        """With its days and its causes of misses. With `since`, its totals are counted from then."""
        self.record_totals(status.time, status.totals)
        _, last_day = self._totals_since(status.time - 86400 + SPANS["day"][0], status.time)
        causes = [
            CostlyCause(cause=cause, misses=misses, seconds=last_day.miss_ms[cause] / 1000)
            for cause, misses in last_day.misses.items()
        ]
        steps = self.steps("month", status.time).items()
        days = [
            Day.of(start, _counters(step)) for start, step in steps if step and start + 86400 > (since or 0)
        ]
        update: dict[str, Any] = {"causes": sorted(causes, key=lambda each: -each.seconds), "days": days}
        if since is not None and since > status.since:
            start, totals = self._totals_since(since, status.time)
            update |= {"since": max(start, status.since), "totals": totals.to_dict(), "lines": {}}
        return status.model_copy(update=update)

    def _totals_since(self, since: float, now: float) -> tuple[float, Counters]:
        """From the start of the finest step that holds `since`."""
        span = next((span for span in SPANS if _starts(span, now)[0] <= since), "month")
        steps = {
            start: step for start, step in self.steps(span, now).items() if start + SPANS[span][0] > since
        }
        sums: defaultdict[str, float] = defaultdict(float)
        for step in steps.values():
            for name, amount in step.items():
                sums[name] += amount
        return min(steps, default=now), _counters(sums)

    def to_dict(self) -> dict[str, Any]:
        return {span: dict(steps) for span, steps in self._steps.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises ValueError if `saved` is damaged."""
        try:
            self._steps = {
                span: {
                    int(start): _restored({name: _amount(value) for name, value in step.items()})
                    for start, step in saved.get(span, {}).items()
                }
                for span in SPANS
            }
        except (AttributeError, TypeError) as error:
            raise ValueError(error) from None


def _counters(step: Mapping[str, float]) -> Counters:
    return Counters.from_dict({"seconds_gained": 0, **step})


def _restored(step: dict[str, float]) -> dict[str, float]:
    return with_current_names(step) if "seconds_saved" in step else step


def _starts(span: str, now: float) -> range:
    seconds, steps = SPANS[span]
    end = (int(now) // seconds + 1) * seconds
    return range(end - steps * seconds, end, seconds)


def _amount(value: float) -> float:
    if not 0 <= value < math.inf:
        raise ValueError(f"must be a count, got {value!r}")
    return value
