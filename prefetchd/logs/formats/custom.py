"""Read lines that Squid wrote under a logformat string."""

import re
from itertools import islice
from urllib.parse import unquote

from prefetchd.logs.formats.fields import HEADERS, checked_request
from prefetchd.logs.formats.layout import escapes_one_way, lay_out
from prefetchd.logs.formats.logformat import Field, tokens
from prefetchd.logs.formats.times import CALENDAR_PARTS, Calendar
from prefetchd.model import LONGEST_URL, Request

# Ends a URL whose true spelling is lost. The guard refuses it, but it can still trigger a prefetch.
UNCERTAIN = "\ufffd"

_SQUID_5_CUTS_AT = 8191
_MOST_URL_ENDS = 64
# What Squid's one-way escaping writes. It never writes %20 in a URL, having dropped the spaces.
_MAYBE_ESCAPED = re.compile("%(?:[0189A-F][0-9A-F]|2[237]|3[CE]|5[B-E]|60|7[B-F])")
_URL_TEXT = re.compile(rf"[^ \t]{{1,{3 * LONGEST_URL}}}")
_QUOTED_URL_TEXT = re.compile(r'(?:[^ \t"\\]++|\\.)++')
_TIME_GROUPS = ("seconds", "start", "second")
_DISPENSABLE = (*HEADERS, "content_type", "result", "hierarchy", "size", "elapsed")
_DEFAULT_PORTS = {("http", "80"), ("https", "443")}


class CustomFormat:
    def __init__(self, logformat: str, calendar: Calendar, name: str = "custom") -> None:
        layout = lay_out(parts := tokens(logformat))
        self._name, self._calendar = name, calendar
        self._layout = layout
        self._url_field = layout.fields[layout.middle]
        self._url_text = _QUOTED_URL_TEXT if self._url_field.quoting == '"' else _URL_TEXT
        self._time_group = next((group for group in _TIME_GROUPS if group in layout.head.groupindex), None)
        # A glued record can be told if its start is plain, and if no URL could spell out that start.
        before_url = parts[: parts.index(self._url_field)]
        self._finds_glued = (isinstance(parts[0], str) or parts[0].code in ("ts", "tS")) and any(
            isinstance(part, str) and re.search('[ \t"]', part) for part in before_url
        )

    def read(self, line: str, whole: bool) -> tuple[str, Request] | None:
        layout = self._layout
        head = layout.head.match(line)
        if not head:
            return None
        if (
            layout.signature
            and self._time_group
            and layout.signature.search(line, head.end(self._time_group))
        ):
            return None
        tail = self._tail(line, head.end())
        if not tail:
            return None
        values = head.groupdict() | tail.groupdict() | {layout.middle: line[head.end() : tail.start()]}
        if layout.last and (not whole or len(line.encode()) == _SQUID_5_CUTS_AT):
            if layout.last not in _DISPENSABLE:
                return None
            del values[layout.last]
        url = self._url(values)
        forwarded = self._header(values, "forwarded")
        request = url and checked_request(
            self._time(values),
            values.get("address", forwarded),
            values["status"],
            values["method"],
            url,
            elapsed_ms=values.get("elapsed", "").partition(".")[0],
            result=values.get("result"),
            size=values.get("size"),
            user=self._user(values),
            hierarchy=values.get("hierarchy"),
            content_type=self._header(values, "content_type"),
            headers={name: self._header(values, name) for name in HEADERS},
            forwarded=forwarded,
        )
        return (self._name, request) if request else None

    def fits(self, line: str) -> bool:
        """Whether the line has this format's shape, whatever its fields hold."""
        head = self._layout.head.match(line)
        return bool(head and self._tail(line, head.end()))

    def glued_at(self, line: str) -> int | None:
        if not (self._finds_glued and self._time_group):
            return None
        first = self._layout.head.match(line)
        if first and first.groupdict().get("status") in ("401", "403", "407"):
            return None  # whoever fails to log in chooses the user name
        found = self._layout.head.search(line, first.end(self._time_group) if first else 1)
        return found.start() if found else None

    def _tail(self, line: str, start: int) -> re.Match[str] | None:
        """What follows the URL. A URL may hold the separator behind it, so just one end must fit."""
        layout = self._layout
        text = self._url_text.match(line, start)
        if not text:
            return None
        ends = [text.end()]
        if separator := layout.after_url[:1].strip(" \t"):
            inside = re.finditer(re.escape(separator), text[0])
            ends += (start + found.start() for found in islice(inside, _MOST_URL_ENDS))
        fits = [tail for end in ends if (tail := layout.tail.match(line, end))]
        return fits[0] if len(fits) == 1 and len(ends) <= _MOST_URL_ENDS else None

    def _url(self, values: dict[str, str]) -> str | None:
        field, text = self._url_field, values[self._layout.middle]
        if field.may_be_cut(text):
            return None
        url = field.unquoted(text)
        if escapes_one_way(field) and _MAYBE_ESCAPED.search(url):
            url += UNCERTAIN
        if self._layout.middle == "url":
            return url
        scheme, host, port = values["scheme"], values["host"], values["port"]
        if any(self._layout.fields[name].may_be_cut(values[name]) for name in ("scheme", "host")):
            return None
        if not url.startswith("/"):
            return f"{host}:{port}"
        return f"{scheme}://{host}{'' if (scheme, port) in _DEFAULT_PORTS else f':{port}'}{url}"

    def _time(self, values: dict[str, str]) -> float | None:
        when: float | None
        if "seconds" in values:
            when = float(values["seconds"])
        elif "start" in values:
            elapsed = values.get("elapsed", "-")
            if values["start"] == "-":
                return None
            return round(float(values["start"]) + (0 if "-" in elapsed else float(elapsed) / 1000), 6)
        else:
            parts = tuple(values.get(part, "") for part in CALENDAR_PARTS)
            when = self._calendar.seconds(parts, utc=self._layout.utc)
        if when is None or "fraction" not in values:
            return when
        digits = min(self._layout.fields["fraction"].cap or 3, 9)
        fraction = values["fraction"].lstrip("0").zfill(digits)
        return float(f"{when:.0f}.{fraction}") if len(fraction) == digits else None

    def _user(self, values: dict[str, str]) -> str | None:
        if "user" not in values:
            return None
        # The built-in formats quote names as "[" does, and checked_request undoes that.
        field = self._layout.fields["user"]
        return values["user"] if field.quoting == "[" else field.unquoted(values["user"])

    def _header(self, values: dict[str, str], name: str) -> str | None:
        field: Field | None = self._layout.fields.get(name)
        if not field or name not in values or field.may_be_cut(values[name]):
            return None
        return unquote(values[name]) if escapes_one_way(field) else field.unquoted(values[name])
