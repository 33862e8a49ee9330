"""What the headers of a reply through Squid say."""

import re
from email.utils import parsedate_to_datetime
from functools import lru_cache

from multidict import MultiMapping

Headers = MultiMapping[str]

_HEURISTIC_SHARE, _HEURISTIC_MOST = 0.2, 3 * 86400  # Squid's default refresh_pattern


def is_hit(headers: Headers) -> bool:
    # Squid 6 replaced X-Cache with Cache-Status. Caches further up add entries before ours.
    for name in ("Cache-Status", "X-Cache"):
        if name in headers:
            last = headers.getall(name)[-1].rpartition(",")[2].strip()
            if name == "X-Cache":
                return last.startswith("HIT")
            if not _older_squid_answered(headers):
                return "hit" in map(str.strip, last.split(";")[1:])
    return False


def _older_squid_answered(headers: Headers) -> bool:
    via = ",".join(headers.getall("Via", ())).rpartition(",")[2]
    return bool(re.search(r"\(squid/[2-5]\.", via))


def is_refusal(status: int | None, headers: Headers) -> bool:
    """Whether Squid itself, and not the origin, turned us away."""
    return status == 407 or (status == 403 and "ACCESS_DENIED" in headers.get("X-Squid-Error", ""))


def varies_by_browser(headers: Headers) -> bool:
    """Whether our copy is filed under headers that no browser would send."""
    varied = {name.strip().lower() for name in ",".join(headers.getall("Vary", ())).split(",")}
    return bool(varied & {"*", "user-agent", "accept-language"})


def fresh_for(url: str, headers: Headers, now: float) -> float | None:
    """Seconds until Squid will ask the origin again, or None if the headers do not tell."""
    control = ",".join(headers.getall("Cache-Control", ())).lower()
    if re.search(r"no-cache|no-store|private", control):
        return 0.0
    date = _date(headers.get("Date")) or now
    age = _seconds(headers.get("Age")) or 0.0
    if match := re.search(r's-maxage="?(\d{1,10})', control) or re.search(r'max-age="?(\d{1,10})', control):
        lifetime = float(match[1])
    elif "Expires" in headers:
        lifetime = (_date(headers["Expires"]) or 0.0) - date
    elif (modified := _date(headers.get("Last-Modified"))) and "?" not in url and "/cgi-bin/" not in url:
        lifetime = min((date - modified) * _HEURISTIC_SHARE, _HEURISTIC_MOST)
    else:
        return None
    return max(0.0, lifetime - age)


def retry_after(headers: Headers, now: float) -> float | None:
    text = headers.get("Retry-After")
    if (date := _date(text)) is not None:
        return max(0.0, date - (_date(headers.get("Date")) or now))
    return _seconds(text)


def _seconds(text: str | None) -> float | None:
    return float(text) if text and re.fullmatch(r"[0-9]{1,10}", text.strip()) else None


@lru_cache(maxsize=64)  # the replies of one second share their Date
def _date(text: str | None) -> float | None:
    try:
        return parsedate_to_datetime(text).timestamp() if text else None
    except (ValueError, OverflowError):
        return None
