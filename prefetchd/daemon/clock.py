"""Notices a steady offset between the log's times and our clock."""

from prefetchd.daemon.health import Component, Health
from prefetchd.report.figures import duration

_TOLERATED = 60  # seconds; and lines must be stale, too, before a lag is worth a word
_JITTER = 10
_ZONE_STEP, _FURTHEST_ZONE = 900, 26 * 3600
_ENOUGH_LINES, _ENOUGH_SECONDS = 5, 2 * _JITTER


class ClockCheck:
    """Old lines that are appended at once also lag, but by no time zone, and not alike as time goes by."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._offset, self._since, self._lines = 0.0, 0.0, 0

    def record_lines(self, times: list[float], now: float, stale_after: float) -> None:
        """Takes the times of lines that were read as soon as they were written."""
        for logged in times[-_ENOUGH_LINES:]:
            offset = logged - now
            if -max(_TOLERATED, stale_after) <= offset <= _TOLERATED:
                self._offset, self._lines = 0.0, 0
            elif abs(offset - self._offset) > _JITTER:
                self._offset, self._since, self._lines = offset, now, 1
            else:
                self._lines += 1
        if not self._lines:
            self._health.recovered(Component.CLOCK)
        elif self._lines >= _ENOUGH_LINES and (self._zone() or now - self._since >= _ENOUGH_SECONDS):
            self._health.failed(Component.CLOCK, self._message())

    def _zone(self) -> int:
        """The offset in seconds if a time zone explains it, or else 0."""
        zone = round(self._offset / _ZONE_STEP) * _ZONE_STEP
        return zone if abs(self._offset - zone) <= _JITTER and abs(zone) <= _FURTHEST_ZONE else 0

    def _message(self) -> str:
        amount = duration(abs(self._zone() or self._offset))
        effect = (
            "ahead of our clock" if self._offset > 0 else "behind our clock, so no line starts a prefetch"
        )
        cure = "Set the clocks of this machine and of Squid's by NTP, and look for what delays the log."
        if self._zone():
            cure = (
                "If Squid logs local time, set squid.time_zone to its zone, or log %ts.%03tu. "
                "Otherwise set the clocks of this machine and of Squid's by NTP."
            )
        return f"The log's times are steadily {amount} {effect}. {cure}"
