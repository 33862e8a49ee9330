"""What the headers of a reply through Squid say."""

import re
from datetime import UTC
from email.utils import parsedate_to_datetime

from multidict import MultiMapping

Headers = MultiMapping[str]

_HEURISTIC_SHARE, _HEURISTIC_MOST = 0.2, 3 * 86400  # Squid's default refresh_pattern


def is_hit(headers: Headers) -> bool:
    """Whether the body came from our Squid's cache, perhaps after a revalidation."""
    verdict = _own_entry(headers, "x-cache")
    return verdict.startswith("HIT ") or "hit" in map(str.strip, verdict.split(";")[1:])


def found_nothing(headers: Headers) -> bool:
    """Whether our Squid says that it had no copy, not even one that was still arriving."""
    verdict = _own_entry(headers, "x-cache-lookup")
    return verdict.startswith("MISS ") or "detail=mismatch" in verdict


def _own_entry(headers: Headers, old_name: str) -> str:
    """Squid 6 replaced X-Cache with Cache-Status. Caches further up may send either, but ours writes last."""
    for name, value in reversed(list(headers.items())):
        if name.lower() in (old_name, "cache-status"):
            return value.rpartition(",")[2].strip()
    return ""


def is_refusal(status: int | None, headers: Headers) -> bool:
    """Whether Squid itself, and not the origin, turned us away. `deny_info` can give that any status."""
    if status == 407:
        return True
    if not (error := headers.get("X-Squid-Error")):
        return False
    # deny_info's own status stands before the page's name; a redirect has only a status.
    return status == 403 or "ACCESS_DENIED" in error or bool(re.match(r"\d{3}[: ]", error))


def vary(headers: Headers) -> frozenset[str]:
    return frozenset(" ".join(headers.getall("Vary", ())).replace(",", " ").lower().split())


def varies_by_browser(headers: Headers) -> bool:
    """Whether our copy is filed under headers that no browser would send."""
    return not vary(headers).isdisjoint({"*", "user-agent", "accept-language"})


def length(headers: Headers) -> int:
    """0 if the headers do not tell."""
    return _number(headers.get("Content-Length"), digits=20) or 0


def age(headers: Headers) -> float:
    return _number(headers.get("Age")) or 0.0


def fresh_for(url: str, headers: Headers, now: float) -> float | None:
    """Seconds until a Squid with the default rules asks the origin again. None if the headers do not tell."""
    lifetime = _stated_lifetime(",".join(headers.getall("Cache-Control", ()) or headers.getall("Pragma", ())))
    if lifetime is None:
        date = _date(headers.get("Date")) or now
        if "Expires" in headers:
            lifetime = (_date(headers["Expires"]) or 0.0) - date
        elif (modified := _date(headers.get("Last-Modified"))) and "?" not in url and "/cgi-bin/" not in url:
            lifetime = min((date - modified) * _HEURISTIC_SHARE, _HEURISTIC_MOST)
        else:
            return None
    return max(0.0, lifetime - age(headers))


def retry_after(headers: Headers, now: float) -> float | None:
    text = headers.get("Retry-After")
    if (date := _date(text)) is not None:
        return max(0.0, date - (_date(headers.get("Date")) or now))
    return _number(text)


def _stated_lifetime(control: str) -> float | None:
    control = control.lower()
    if re.search(r"no-cache|no-store|private", control):
        return 0.0
    match = re.search(r's-maxage="?(\d{1,10})', control) or re.search(r'max-age="?(\d{1,10})', control)
    return float(match[1]) if match else None


def _number(text: str | None, digits: int = 10) -> int | None:
    text = (text or "").strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) <= digits else None


def _date(text: str | None) -> float | None:
    try:
        date = parsedate_to_datetime(text or "")
        # The asctime form names no zone, but is GMT like every HTTP date.
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
