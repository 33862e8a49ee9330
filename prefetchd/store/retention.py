"""What "the newest request" and `mining.history` mean, for the database and for a log alike.

Both rest on dates in the log, and a few lines from a wrong clock must not pass for the present.
"""

import time
from collections.abc import Sequence
from itertools import dropwhile, islice

from prefetchd.model import DAY_MS, Request

SAMPLE = 1100  # of the latest requests: enough to tell strays from the rest
_SKEW_MS = 300_000
_OTHERS_A_STRAY = 100


def present_ms() -> int:
    """Our clock, with room for another machine's to differ."""
    return _now_ms() + _SKEW_MS


def latest_believable_ms() -> int:
    """A log in local time can be ahead of us, but not by a day."""
    return _now_ms() + DAY_MS


def newest_ms(starts_ms: Sequence[int]) -> int | None:
    """Of requests' starts, latest first.

    Passed over are those that a gap cuts off from the rest, if they lie in the future, or if the gap is
    longer than a day and they are few.
    """
    present, believable = present_ms(), latest_believable_ms()
    starts = (
        list(islice(dropwhile(lambda start: start > believable, starts_ms), SAMPLE)) or starts_ms[:SAMPLE]
    )
    first = 0
    for place in range(1, len(starts)):
        gap = starts[place - 1] - starts[place]
        future = present < starts[place - 1] <= believable and gap > _SKEW_MS
        if future or (gap > DAY_MS and place * _OTHERS_A_STRAY <= len(starts) - place):
            first = place
    return starts[first] if starts else None


def oldest_kept_ms(newest: int | None, history: float | None) -> int:
    if newest is None or history is None:
        return 0
    # Nothing is pruned before its time by our own clock.
    return min(newest, _now_ms()) - round(history * 1000)


def within_history(requests: Sequence[Request], history: float | None) -> list[Request]:
    """Those that pruning would keep."""
    starts = sorted((round(request.start * 1000) for request in requests if request.learnable), reverse=True)
    cutoff = oldest_kept_ms(newest_ms(starts), history)
    return [request for request in requests if round(request.start * 1000) >= cutoff]


def _now_ms() -> int:
    return round(time.time() * 1000)
