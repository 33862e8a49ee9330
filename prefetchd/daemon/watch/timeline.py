"""What the totals grew by over time, at three resolutions and in constant space."""

import math
from collections.abc import Mapping
from typing import Any

# The seconds in a step, and the number of steps.
SPANS = {"hour": (60, 60), "day": (1800, 48), "month": (86400, 30)}

_CHARTED = (
    *("learnable", "hits", "prefetches", "used", "late", "wasted", "would_be_used"),
    *("seconds_gained", "seconds_lost", "bytes_spent", "bytes_used", "origin_bytes", "bytes_wasted"),
)


class Timeline:
    def __init__(self, totals: Mapping[str, float]) -> None:
        self._last = totals
        self._steps: dict[str, dict[int, dict[str, float]]] = {span: {} for span in SPANS}

    def note(self, now: float, totals: Mapping[str, float]) -> None:
        grown = {name: more for name in _CHARTED if (more := totals[name] - self._last[name]) > 0}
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

    def to_dict(self) -> dict[str, Any]:
        return {span: dict(steps) for span, steps in self._steps.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises ValueError if `saved` is damaged."""
        try:
            self._steps = {
                span: {
                    int(start): {name: _amount(value) for name, value in step.items()}
                    for start, step in saved.get(span, {}).items()
                }
                for span in SPANS
            }
        except (AttributeError, TypeError) as error:
            raise ValueError(error) from None


def _starts(span: str, now: float) -> range:
    seconds, steps = SPANS[span]
    end = (int(now) // seconds + 1) * seconds
    return range(end - steps * seconds, end, seconds)


def _amount(value: float) -> float:
    if not 0 <= value < math.inf:
        raise ValueError(f"must be a count, got {value!r}")
    return value
