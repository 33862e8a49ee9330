"""Value types with units, and the base class of a config section."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_BYTES = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_NUMBER = r"\d{1,15}(?:\.\d+)?"
_DURATION_PART = re.compile(rf"({_NUMBER}) ?(ms|s|m|h|d|w) ?")
_LONGEST = 100 * 365 * 86400


def parse_duration(value: object) -> float:
    """Seconds, from text such as "250ms" or "1h30m". A bare number counts as seconds."""
    text = str(value).strip().lower()
    if re.fullmatch(_NUMBER, text):
        text += "s"
    if not text or _DURATION_PART.sub("", text):
        raise ValueError(f'must be a duration such as "250ms", "30s", "2m", "8h" or "30d", got {value!r}')
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in _DURATION_PART.findall(text))
    if seconds > _LONGEST:
        raise ValueError(f"must be under 100 years, got {value!r}")
    return seconds


def parse_size(value: object) -> int:
    """Bytes, from text such as "512KB". As in squid.conf, a KB is 1024 bytes."""
    match = re.fullmatch(rf"({_NUMBER}) ?([kmgt]?)(?:i?b)?", str(value).strip().lower())
    if not match:
        raise ValueError(f'must be a size such as "512KB", "4MB" or "1GB", got {value!r}')
    return int(float(match[1]) * _BYTES[match[2]])


def _period(value: object) -> float:
    seconds = parse_duration(value)
    if seconds <= 0:
        raise ValueError(f"must be longer than zero, got {value!r}")
    return seconds


def _positive_size(value: object) -> int:
    if not (size := parse_size(value)):
        raise ValueError(f'must be more than zero, or "off", got {value!r}')
    return size


def is_off(value: object) -> bool:
    return value is None or value is False or str(value).lower() == "off"


def _fraction(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(f"must be a number between 0 and 1, got {value!r}") from None
    if not 0 <= number <= 1:
        hint = f" (did you mean {number / 100:g}?)" if 1 < number <= 100 else ""
        raise ValueError(f"must be between 0 and 1, got {value}{hint}")
    return number


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a whole number, got {str(value).lower()}")
    return value


Duration = Annotated[float, BeforeValidator(parse_duration)]
Period = Annotated[float, BeforeValidator(_period)]
PeriodOrOff = Annotated[float | None, BeforeValidator(lambda v: None if is_off(v) else _period(v))]
PeriodOrAuto = Annotated[
    float | Literal["auto"], BeforeValidator(lambda v: "auto" if str(v).lower() == "auto" else _period(v))
]
Size = Annotated[int, BeforeValidator(parse_size)]
SizeOrOff = Annotated[int | None, BeforeValidator(lambda v: None if is_off(v) else _positive_size(v))]
Fraction = Annotated[float, BeforeValidator(_fraction)]
Count = Annotated[int, Field(ge=1, le=1 << 31), BeforeValidator(_not_boolean)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)


def setting(default: object, description: str, *, example: object = None, **limits: Any) -> Any:
    """Declare a key. `default` is written as in the file; a key with no default shows `example` instead."""
    examples = None if example is None else [example]
    return Field(default, description=description, examples=examples, **limits)
