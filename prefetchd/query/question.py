"""What is asked, and how it is written on the command line."""

import difflib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from typing import NamedTuple

from prefetchd.mining.support import Support
from prefetchd.model import DAY_MS
from prefetchd.query.dimensions import DIMENSIONS, EPOCH, FOREVER, NAMED, WEEKDAYS, member_at

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The shape of each period, and what completes it to an instant.
_PERIOD_FORMS = {
    "hour": (r"\d{4}-\d\d-\d\d[T ]\d\d(:00)?", "", "2025-03-31T14"),
    "day": (r"\d{4}-\d\d-\d\d", "", "2025-03-31"),
    "week": (r"\d{4}-W\d\d|\d{4}-\d\d-\d\d", "", "2025-W14"),
    "month": (r"\d{4}-\d\d", "-01", "2025-03"),
}
_MOST_LISTED = 20
MAX_SIZE = 32


DEFAULT_SUPPORT = Support(Fraction(1, 100), 5)


class Depth(NamedTuple):
    """How far a question goes into the itemsets of its groups."""

    support: Support
    max_size: int


@dataclass(frozen=True)
class Question:
    """`where` holds numbers for the time dimensions, and names for the others."""

    start_ms: int = 0
    end_ms: int = FOREVER  # not included
    last_ms: int | None = None
    where: Mapping[str, frozenset[int | str]] = field(default_factory=dict)
    group_by: tuple[str, ...] = ()
    support: Support = DEFAULT_SUPPORT
    min_confidence: float = 0.5
    max_size: int = 2

    @property
    def depth(self) -> Depth:
        return Depth(self.support, self.max_size)


def parse_start(text: str) -> int:
    """An ISO date or time, in UTC unless it gives an offset."""
    try:
        instant = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(
            f"must be a date or time such as 2025-03-31 or 2025-03-31T14:00, got {text!r}"
        ) from None
    return (instant.replace(tzinfo=instant.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)


def parse_end(text: str) -> int:
    """A date includes its day. A time is the first instant left out."""
    with suppress(ValueError):
        date.fromisoformat(text.strip())
        return parse_start(text) + (1 if "W" not in text or re.search(r"W\d\d-?\d", text) else 7) * DAY_MS
    return parse_start(text)


def parse_group_by(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_dimension(name) for text in texts for name in text.split(",")))


def parse_where(texts: Sequence[str]) -> dict[str, frozenset[int | str]]:
    """Each text is `dimension=value,value`. Values of one dimension are alternatives."""
    where: dict[str, frozenset[int | str]] = {}
    for text in texts:
        if "=" not in text:
            raise ValueError(f"must be DIMENSION=VALUE, got {text!r}; dimensions: {', '.join(DIMENSIONS)}")
        dimension = ""
        for part in text.split(","):
            name, equals, value = part.partition("=")
            # A user name may hold a "=", and then what comes before it is no dimension.
            if equals and (dimension != "client" or name.strip() in DIMENSIONS):
                dimension = _dimension(name)
            else:
                value = part
            dimension = dimension or _dimension(name)
            where[dimension] = where.get(dimension, frozenset()) | _members(dimension, value.strip())
    return where


def unknown_name(what: str, wrong: str, valid: Sequence[str]) -> str:
    close = difflib.get_close_matches(wrong, valid[:5000], n=1)
    more = f" and {len(valid) - _MOST_LISTED:,} more" if len(valid) > _MOST_LISTED else ""
    hint = f" (did you mean {close[0]}?)" if close else ""
    return f"no {what} {wrong!r}{hint}; valid: {', '.join(valid[:_MOST_LISTED]) or 'none'}{more}"


def _dimension(text: str) -> str:
    if (name := text.strip().lower().replace("-", "_")) not in DIMENSIONS:
        raise ValueError(unknown_name("dimension", text, DIMENSIONS))
    return name


def _members(dimension: str, text: str) -> frozenset[int | str]:
    if not text:
        raise ValueError(f"{dimension} needs a value")
    if dimension in NAMED:
        return frozenset([text.encode(errors="replace").decode()])
    if dimension in _PERIOD_FORMS:
        shape, rest, example = _PERIOD_FORMS[dimension]
        with suppress(ValueError):
            if re.fullmatch(shape, text):
                return frozenset([member_at(dimension, parse_start(text + rest))])
        raise ValueError(f"no {dimension} {text!r}; write one as {example}")
    ends = [_in_cycle(dimension, end.strip().lower()) for end in text.split("-", 1)]
    length = 7 if dimension == "weekday" else 24
    return frozenset((ends[0] + step) % length for step in range((ends[-1] - ends[0]) % length + 1))


def _in_cycle(dimension: str, text: str) -> int:
    if dimension == "hour_of_day":
        if re.fullmatch(r"[01]?[0-9]|2[0-3]", text):
            return int(text)
        raise ValueError(f"no hour_of_day {text!r}; valid: 0 to 23, or a range such as 9-17")
    if text not in WEEKDAYS + _DAY_NAMES:
        raise ValueError(unknown_name("weekday", text, WEEKDAYS))
    return WEEKDAYS.index(text[:3])
