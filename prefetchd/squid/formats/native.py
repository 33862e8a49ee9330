"""Squid's native format, as Squid 2 to 7 and its imitators write it, and our extension of it."""

import re
from collections import Counter
from collections.abc import Callable

from prefetchd.model import Request
from prefetchd.squid.formats.fields import (
    EARLIEST_TIME,
    LONGEST_URL,
    checked_request,
    latest_time,
    logged_accept_encoding,
)

# The native line with the query left in the URL and one more field, so other tools can still read it.
EXTENDED_FORMAT = (
    """%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %'>ru %[un %Sh/%<a %mt ae="%{Accept-Encoding}>h\""""
)
EXTENDED_SQUID_CONF = f"logformat prefetchd {EXTENDED_FORMAT}"

# Matches every line: a usual one field by field, any other whole in the last group. Usual means that
# checked_request would change nothing: printable ASCII, no "@" in the URL, a user name of one word.
_USUAL_OR_OTHER = re.compile(
    r"(?:([0-9]{9,10}+\.[0-9]{3}) ++([0-9]{1,9}+) ([!-~]{1,255}+) ([A-Z_]{1,64}+)/([0-9]{3}) ([0-9]{1,15}+) "
    rf"(GET|(?!NONE )[A-Z_]{{1,32}}+) ([!-?A-~]{{1,{LONGEST_URL}}}+) "
    r"(?:-|((?:[!-9;-\[\]-~]|\\\\){1,255}+)) ([A-Z][A-Z_]{1,64}+)/(?![0-9]{3} )[!-Z^-~]{1,255}+ "
    r'(?:-|([!-:<-Z^-~]{1,255}+))(?:\r?\n| ae="([ !#-Z^-~]{1,255}+)"\r?\n)|(.*)\n)'
)
# A "peer" of three digits is the status of another record that was spliced in.
_LINE = re.compile(
    r"(\d{9,10}(?:\.\d{1,9})?)[ \t]++(-?\d*+(?:\.\d++)?)[ \t]++"
    r"([^ \t]++)[ \t]++([^ \t/]++)/(\d{1,3}|-)[ \t]++"
    r"(-?\d*+)[ \t]++([^ \t]++)[ \t]++([^ \t]++)[ \t]++(.{1,512}?)(?<![ \t])[ \t]++"
    r"([A-Z][A-Z0-9_]++|-)/(?!\d{3}[ \t])[^ \t]*+(?:[ \t]++(?!\[)([^ \t]++))?(.*)",
    re.ASCII,
)
# What follows a record's whole seconds. Starting at the dot lets the search skip most of a line.
_START = re.compile(r"\.(?<=\d{9}\.)\d{3}[ \t]++-?\d++[ \t]++[^ \t]++[ \t]++[A-Z_]++/\d{3}[ \t]", re.ASCII)
_HEADERS = r" \[[^\[\]]*+\] \[[^\[\]]*+\]"
_ONLY_HEADERS = re.compile(_HEADERS)
_PLAIN_END = re.compile(rf'/[^ \]"]*+(?: [^ \[\]"]++(?![^ ]))?(?: ae="[^"]*+")?(?:{_HEADERS})?')
_CHALLENGED = re.compile(r"/40[137] +\d+ +\S+ +\S+ ")
_STATUSES = {f"{status:03}": status for status in range(1000)}  # quicker than int()
_EXTENSION = re.compile(r' ae="([^"\\]*)"')


def read_block(
    text: str, read_other: Callable[[str], Request | None], seen: Counter[str]
) -> list[Request | None]:
    """An entry for each line of `text`, which ends in a newline. Unusual lines go to `read_other`."""
    new, latest, statuses = tuple.__new__, latest_time(), _STATUSES
    rows = _USUAL_OR_OTHER.findall(text)
    others = 0

    def other_entry(line: str) -> Request | None:
        nonlocal others
        others += 1
        return read_other(line)

    entries = [
        new(Request, (when, int(elapsed), address, result, statuses[status], int(size), method, url,
                      user or None, hierarchy, mime or None,
                      ("" if encoding == "-" else encoding) if encoding else None))
        if stamp and EARLIEST_TIME <= (when := float(stamp)) <= latest
        else other_entry(f"{stamp} {elapsed} {address} {result}/{status}" if stamp else other)
        for stamp, elapsed, address, result, status, size, method, url, user, hierarchy, mime, encoding, other
        in rows
    ]  # fmt: skip
    extended = 0
    if '"' in text:
        extended = sum(1 for row, entry in zip(rows, entries, strict=True) if row[-2] and entry)
        seen["extended"] += extended
    seen["squid"] += len(rows) - others - extended
    return entries


class Native:
    def read(self, line: str, whole: bool) -> tuple[str, Request] | None:
        match = _LINE.match(line)
        if not match:
            return None
        end = match.start(12) if _ONLY_HEADERS.fullmatch(match[12]) else len(line)
        if _START.search(line, match.end(1), end):
            return None
        stamp, elapsed, address, result, status, size, method, url, user, hierarchy, mime, rest = (
            match.groups()
        )
        if line[-1] == "]" and "\\r\\n" in line[match.start(9) :].partition(" [")[0]:
            return None  # the middle of a header block, spliced in
        name, encoding = "squid", None
        if extension := _EXTENSION.match(rest):
            name, encoding = "extended", extension[1]
        elif rest:
            encoding = logged_accept_encoding(rest)
        request = checked_request(
            float(stamp), address, status, method, url, elapsed_ms=elapsed.partition(".")[0], result=result,
            size=size, user=user, hierarchy=hierarchy, content_type=mime, accept_encoding=encoding,
        )  # fmt: skip
        return (name, request) if request else None

    def glued_at(self, line: str) -> int | None:
        digits = 9 if line[9:10] == "." else 10
        start = max((found.start() - digits for found in _START.finditer(line)), default=0)
        match = _LINE.match(line, start) if start > 0 else None
        # A client could spell out a record in a header, or in the name with which it fails to log in.
        if not match or not _PLAIN_END.fullmatch(line, match.end(10)) or _CHALLENGED.search(line, 0, start):
            return None
        return start
