"""When Squid may last have restarted, which empties its memory cache."""

import math

_STILL_AWAITED = 300.0  # seconds; an older copy that is missing was more likely never wanted, or evicted


class Restarts:
    def __init__(self) -> None:
        self.latest = -math.inf

    def may_have_lost(self, fetched: float, expires: float) -> bool:
        """Whether the restart explains why this copy is gone."""
        return self.latest - _STILL_AWAITED < fetched <= self.latest < expires
