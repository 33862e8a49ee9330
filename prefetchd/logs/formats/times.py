"""Calendar times, as %tl and %tg write them."""

import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from prefetchd.model import UsageError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SHORTHANDS = {
    "F": "%Y-%m-%d",
    "T": "%H:%M:%S",
    "X": "%H:%M:%S",
    "R": "%H:%M",
    "r": "%I:%M:%S %p",
    "D": "%m/%d/%y",
    "x": "%m/%d/%y",
    "c": "%a %b %e %H:%M:%S %Y",
}
_ZONE = r"[A-Za-z]{1,6}|[+-]\d\d(?::?\d\d)?"
_TWO_DIGITS = r" ?\d\d?"
# For each strftime directive: the part of the time that it gives, and what it looks like.
_DIRECTIVES = {
    "Y": ("year", r"\d{4}"),
    "y": ("year", r"\d\d"),
    "m": ("month", _TWO_DIGITS),
    **dict.fromkeys("bBh", ("month", "[A-Za-z]{3,9}")),
    **dict.fromkeys("de", ("day", _TWO_DIGITS)),
    **dict.fromkeys("Hk", ("hour", _TWO_DIGITS)),
    **dict.fromkeys("Il", ("hour12", _TWO_DIGITS)),
    **dict.fromkeys("pP", ("half_day", "[APap][Mm]")),
    "M": ("minute", _TWO_DIGITS),
    "S": ("second", _TWO_DIGITS),
    **dict.fromkeys("zZ", ("zone", _ZONE)),
    "s": ("seconds", r"\d{9,10}"),
    **dict.fromkeys("aA", (None, "[A-Za-z]{3,9}")),
    **dict.fromkeys("CgGjuUVwW", (None, r"\d{1,4}")),
    "t": (None, r"\t"),
    "%": (None, "%"),
}
CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second", "zone", "hour12", "half_day")
HTTPD_TIME = (
    r"(?:\d\d?/[A-Za-z]{3}/\d{4}:|\d{4}-\d\d-\d\d[T ])\d\d:\d\d:\d\d(?:[.,]\d{1,9})?" rf"(?:[ ]?(?:{_ZONE}))?"
)
_HTTPD_PARTS = re.compile(r"(\d+)[/-](\w+)[/-](\d+).(\d\d):(\d\d):(\d\d)(?:[.,](\d+))? ?(.*)")

# Hours east of UTC. Names with two common meanings, as CST and IST, are left to squid.time_zone.
_NAMED_ZONES = {
    name: hours
    for hours, names in {
        -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "MDT", -5: "EST CDT", -4: "EDT AST",
        -3.5: "NST", -3: "ADT BRT ART", -2.5: "NDT", 0: "UTC UT GMT Z WET", 1: "CET MET MEZ BST WEST WAT",
        2: "CEST MEST MESZ EET SAST CAT", 3: "EEST MSK EAT IDT", 5: "PKT", 7: "WIB ICT",
        8: "HKT SGT AWST WITA", 9: "JST KST WIT", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT",
        12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
_OUT_OF_ORDER = 300  # seconds by which a line may be older than the one before it


def time_pieces(layout: str | None) -> Iterator[tuple[str | None, str]]:
    """The part of the time that each piece of a strftime layout gives, and the piece's pattern."""
    if layout is None:
        yield from time_pieces("%d/%b/%Y:%H:%M:%S")
        # Squid's versions differ on whether %tg has the zone.
        yield "zone", r"(?:(?: |%20)[+-]\d{4})?"
        return
    for directive, literal in re.findall(r"%[-_0EO]?(.)|(.)", layout):
        if literal:
            yield None, "(?: |%20)" if literal == " " else re.escape(literal)
        elif directive in _SHORTHANDS:
            yield from time_pieces(_SHORTHANDS[directive])
        elif directive in _DIRECTIVES:
            yield _DIRECTIVES[directive]
        else:
            raise UsageError(f"squid.log_format: %{directive} is not known in the time layout {{{layout}}}")


class Calendar:
    """Turns one log's calendar times into seconds since the epoch.

    A time with no zone is in `time_zone`, or else in this machine's. With a `time_zone`, so is a time
    marked +0000, since some logformats write that behind a local time.
    """

    def __init__(self, time_zone: str | None = None) -> None:
        self._zone_is_set = time_zone is not None
        self._zone = None if time_zone in (None, "local") else ZoneInfo(time_zone)
        self._previous: float | None = None
        self._readings = lru_cache(maxsize=256)(self._readings_of)
        self.unknown_zone: str | None = None

    def seconds(self, parts: tuple[str, ...], *, utc: bool = False) -> float | None:
        """`parts` are the CALENDAR_PARTS, "" where absent. None for no such date."""
        if not (readings := self._readings(parts, utc)):
            return None
        # When summer time ends, an hour comes twice. A step back shows that the second has begun.
        first, second, now = readings[0], readings[-1], time.time()
        previous = self._previous or now
        again = first < previous - _OUT_OF_ORDER and previous - 1800 < second < now + _OUT_OF_ORDER
        self._previous = second if again else first
        return self._previous

    def httpd_time(self, text: str) -> float | None:
        """An HTTPD_TIME, such as 14/Nov/2023:17:13:33 -0500 or 2023-11-14T17:13:33-05:00."""
        _, day, month, year, hour, minute, second, fraction, zone, _ = _HTTPD_PARTS.split(text)
        if len(day) == 4:
            day, year = year, day
        when = self.seconds((year, month, day, hour, minute, second, zone, "", ""))
        return when and when + float(f"0.{fraction or 0}")

    def _readings_of(self, parts: tuple[str, ...], utc: bool) -> list[float]:
        """The instants that a time may mean, in order."""
        year, month, day, hour, minute, second, zone, hour12, half_day = parts
        zone = zone.removeprefix("%20").strip().upper()
        try:
            wall = datetime(
                int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100,
                _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month),
                int(day),
                int(hour) if hour else int(hour12) % 12 + 12 * (half_day.upper() == "PM"),
                int(minute),
                int(second),
            )
            offset = _offset(zone) if zone[:1] in ("+", "-") else None
            if utc or (offset and not (offset == UTC and self._zone_is_set)):
                return [wall.replace(tzinfo=offset or UTC).timestamp()]
            local = sorted({wall.replace(tzinfo=self._zone, fold=fold).timestamp() for fold in (0, 1)})
            return self._named(zone, wall, local) if zone.isalpha() else local
        except (ValueError, OverflowError, OSError):
            return []

    def _named(self, zone: str, wall: datetime, local: list[float]) -> list[float]:
        if ours := [
            t for t in local if datetime.fromtimestamp(t, UTC).astimezone(self._zone).tzname() == zone
        ]:
            return ours
        if zone in _NAMED_ZONES:
            return [wall.replace(tzinfo=UTC).timestamp() - _NAMED_ZONES[zone] * 3600]
        if self._zone_is_set:
            return local
        self.unknown_zone = zone
        return []


def _offset(zone: str) -> tzinfo:
    digits = zone.replace(":", "")
    return timezone(timedelta(hours=int(digits[:3]), minutes=int(digits[0] + (digits[3:] or "0"))))
