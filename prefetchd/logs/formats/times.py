"""Calendar times, as %tl and %tg write them."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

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
    "z": ("zone", r"[+-]\d\d:?\d\d"),
    "s": ("seconds", r"\d{9,10}"),
    "Z": (None, r"[A-Za-z]{1,6}|[+-]\d{2,4}"),
    **dict.fromkeys("aA", (None, "[A-Za-z]{3,9}")),
    **dict.fromkeys("CgGjuUVwW", (None, r"\d{1,4}")),
    "t": (None, r"\t"),
    "%": (None, "%"),
}
CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second", "zone", "hour12", "half_day")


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


@lru_cache(maxsize=256)
def calendar_time(
    year: str,
    month: str,
    day: str,
    hour: str | None,
    minute: str,
    second: str,
    zone: str | None = None,
    hour12: str | None = None,
    half_day: str | None = None,
    *,
    utc: bool = False,
) -> float | None:
    """Seconds since the epoch, or None for no such date. A time with no zone is this machine's."""
    try:
        full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
        month_number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        hours = int(hour) if hour else int(hour12 or "") % 12 + 12 * (half_day in ("PM", "pm"))
        offset = UTC if utc else None
        if zone:
            digits = zone.replace(":", "")[-5:]
            offset = timezone(timedelta(hours=int(digits[:3]), minutes=int(digits[0] + digits[3:])))
        moment = datetime(full_year, month_number, int(day), hours, int(minute), int(second), tzinfo=offset)
        return moment.timestamp()
    except (ValueError, OverflowError, OSError):
        return None


@lru_cache(maxsize=256)
def httpd_time(text: str) -> float | None:
    """A time such as 14/Nov/2023:17:13:33 -0500."""
    day, month, year, hour, minute, second, *zone = re.split("[/: ]", text)
    return calendar_time(year, month, day, hour, minute, second, *zone)
