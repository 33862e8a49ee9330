"""Under load, lines are left to gather between reads.

Waking for each would cost more than the lines do. At 4,000 lines a second, a pause of 10 ms in place of this
one takes a quarter more CPU time with `top`.
"""

BUSY = 2000  # lines a second
PAUSE, _JUDGED_EVERY = 0.025, 0.2  # seconds


class Gathering:
    def __init__(self, now: float) -> None:
        self._since, self._lines = now, 0
        self._is_busy = False

    def pause_after(self, lines: int, now: float) -> float:
        """The seconds for which to let lines gather, now that so many more have been read."""
        self._lines += lines
        if (passed := now - self._since) >= _JUDGED_EVERY:
            self._is_busy = self._lines > BUSY * passed
            self._since, self._lines = now, 0
        return PAUSE if self._is_busy else 0.0
