"""Numbers and text as people read them. None, for a figure that is not known, is shown as a dash."""

from datetime import UTC, datetime

from prefetchd.model import printable

UNKNOWN = "-"


def count(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:,.0f}"


def compact(value: float) -> str:
    """Short enough for an axis: 1.5k."""
    for unit, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.4g}{unit}"
    return f"{value:.4g}"


def percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{share:.1%}"


def size(value: float | None) -> str:
    """As in squid.conf, a KB is 1024 bytes."""
    if value is None:
        return UNKNOWN
    for power, unit in ((40, "TB"), (30, "GB"), (20, "MB"), (10, "KB")):
        if abs(value) >= 1 << power:
            return f"{value / (1 << power):,.1f} {unit}"
    return f"{value:.0f} B"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return UNKNOWN
    for unit, scale in (("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * scale:
            return f"{seconds / scale:,.1f} {unit}"
    return f"{seconds * 1000:.0f} ms" if 0 < abs(seconds) < 1 else f"{seconds:.1f} s"


def moment(time: float | None, form: str = "%Y-%m-%d %H:%M UTC") -> str:
    return UNKNOWN if time is None else datetime.fromtimestamp(time, UTC).strftime(form)


def visible(text: str, most: int = 300) -> str:
    """Text from a log, cut short, with control and direction characters spelled out."""
    return printable(text if len(text) <= most else text[: most - 1] + "…")
