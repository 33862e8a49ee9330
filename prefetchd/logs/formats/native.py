"""Squid's native format, as Squid 2 to 7 and its imitators write it, and our extension of it."""

import re

from prefetchd.logs.formats.fields import CHAIN, HEADERS, checked_request, logged_headers
from prefetchd.logs.formats.logformat import Field
from prefetchd.model import Request

# The native line with the query left in the URL and three more fields, so other tools can still read it.
# A line that ends after the first of them is read too.
EXTENDED_FORMAT = (
    "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %'>ru %[un %Sh/%<a %mt "
    'ae="%{Accept-Encoding}>h" accept="%{Accept}>h" range="%{Range}>h"'
)
EXTENDED_SQUID_CONF = f"logformat prefetchd {EXTENDED_FORMAT}"

# X-Forwarded-For may stand beside the client.
# A "peer" of three digits is the status of another record that was spliced in.
_LINE = re.compile(
    r"(\d{9,10}(?:\.\d{1,9})?)[ \t]++(-?\d*+(?:\.\d++)?)[ \t]++"
    rf"({CHAIN}|[^ \t]++)[ \t]++(?:({CHAIN}|-)[ \t]++)?([^ \t/]++)/(\d{{1,3}}|-)[ \t]++"
    r"(-?\d*+)[ \t]++([^ \t]++)[ \t]++([^ \t]++)[ \t]++(.{1,512}?)(?<![ \t])[ \t]++"
    r"([A-Z][A-Z0-9_]++|-)/(?!\d{3}[ \t])[^ \t]*+(?:[ \t]++(?!\[)([^ \t]++))?(.*)",
    re.ASCII,
)
# What follows a record's whole seconds. Starting at the dot lets the search skip most of a line.
_START = re.compile(r"\.(?<=\d{9}\.)\d{3}[ \t]++-?\d++[ \t]++[^ \t]++[ \t]++[A-Z_]++/\d{3}[ \t]", re.ASCII)
_HEADERS = r" \[[^\[\]]*+\] \[[^\[\]]*+\]"
_ONLY_HEADERS = re.compile(_HEADERS)
_PLAIN_END = re.compile(
    rf'/[^ \]"]*+(?: [^ \[\]"]++(?![^ ]))?(?: (?:ae|accept|range)="[^"]*+")*+(?:{_HEADERS})?'
)
_CHALLENGED = re.compile(r"/40[137] +\d+ +\S+ +\S+ ")
_VALUE = r'"((?:[^"\\]|\\.)*+)"'
_EXTENSION = re.compile(f" ae={_VALUE}(?: accept={_VALUE})?(?: range={_VALUE})?")
_QUOTED = Field(">h", quoting='"')


class NativeFormat:
    def read(self, line: str, whole: bool) -> tuple[str, Request] | None:
        match = _LINE.match(line)
        if not match:
            return None
        end = match.start(13) if _ONLY_HEADERS.fullmatch(match[13]) else len(line)
        if _START.search(line, match.end(1), end):
            return None
        stamp, elapsed, address, forwarded, result, status, size, method, url, user, hierarchy, mime, rest = (
            match.groups()
        )
        if line[-1] == "]" and "\\r\\n" in line[match.start(10) :].partition(" [")[0]:
            return None  # the middle of a header block, spliced in
        name, headers = "squid", logged_headers(rest)
        if extension := _EXTENSION.match(rest):
            name, values = "extended", zip(HEADERS, extension.groups(), strict=True)
            headers |= {field: _QUOTED.unquoted(value) for field, value in values if value is not None}
        request = checked_request(
            float(stamp), address, status, method, url, elapsed_ms=elapsed.partition(".")[0], result=result,
            size=size, user=user, hierarchy=hierarchy, content_type=mime, headers=headers,
            forwarded=forwarded,
        )  # fmt: skip
        return (name, request) if request else None

    def glued_at(self, line: str) -> int | None:
        digits = 9 if line[9:10] == "." else 10
        start = max((found.start() - digits for found in _START.finditer(line)), default=0)
        match = _LINE.match(line, start) if start > 0 else None
        # A client could spell out a record in a header, or in the name with which it fails to log in.
        if not match or not _PLAIN_END.fullmatch(line, match.end(11)) or _CHALLENGED.search(line, 0, start):
            return None
        return start
