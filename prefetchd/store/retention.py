"""What "the newest request" and `mining.history` mean, for the database and for a log alike."""

import time
from collections.abc import Iterable, Sequence

from prefetchd.model import DAY_MS, Request


def present_ms() -> int:
    """A request dated after this comes from a wrong clock."""
    return round(time.time() * 1000) + DAY_MS


def newest_ms(starts_ms: Iterable[int]) -> int | None:
    """Of requests' starts, latest first."""
    latest = present_ms()
    return next((start for start in starts_ms if start <= latest), None)


def within_history(requests: Sequence[Request], history: float | None) -> list[Request]:
    """Those that pruning would keep."""
    starts = sorted((round(request.start * 1000) for request in requests if request.learnable), reverse=True)
    cutoff = oldest_kept_ms(newest_ms(starts), history)
    return [request for request in requests if round(request.start * 1000) >= cutoff]


def oldest_kept_ms(newest: int | None, history: float | None) -> int:
    return 0 if newest is None or history is None else newest - round(history * 1000)
