"""Squid's native format, as Squid 2 to 7 and its imitators write it, and our extension of it."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prefetchd.identity import client_address
from prefetchd.logs.formats.fields import (
    CHAIN,
    EARLIEST_TIME,
    HEADERS,
    checked_request,
    latest_time,
    logged_headers,
    user_name,
    without_login,
)
from prefetchd.logs.formats.logformat import Field
from prefetchd.logs.formats.tags import served_from, was_aborted
from prefetchd.model import FIELD_NAMES, LONGEST_URL, Fields, Request

# The native line with the query left in the URL and three more fields, so other tools can still read it.
# A line that ends after the first of them is read too.
EXTENDED_FORMAT = (
    "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %'>ru %[un %Sh/%<a %mt "
    'ae="%{Accept-Encoding}>h" accept="%{Accept}>h" range="%{Range}>h"'
)
EXTENDED_SQUID_CONF = f"logformat prefetchd {EXTENDED_FORMAT}"

_PLAIN_VALUE = r'"[ !#-Z^-~]{1,512}+"'
# Matches every line: a usual one field by field, any other whole in the last group. Usual means that
# checked_request would refuse nothing: printable ASCII, and a user name of one word.
_USUAL_OR_OTHER = re.compile(
    r"(?:([0-9]{9,10}+\.[0-9]{3}) ++([0-9]{1,9}+) ([!-~]{1,255}+) ([A-Z_]{1,64}+)/([0-9]{3}) ([0-9]{1,15}+) "
    rf"(GET|(?!NONE )[A-Z_]{{1,32}}+) ([!-~]{{1,{LONGEST_URL}}}+) "
    r"(?:-|((?:[!-9;-\[\]-~]|\\\\){1,255}+)) ([A-Z][A-Z_]{1,64}+)/(?![0-9]{3} )[!-Z^-~]{1,255}+ "
    r"([!-:<-Z^-~]{1,255}+)"
    rf"(?:\n|\r\n|( ae={_PLAIN_VALUE}(?: accept={_PLAIN_VALUE} range={_PLAIN_VALUE}|))\r?\n)|(.*)\n)"
)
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


def read_block(
    text: str, read_other: Callable[[str], Request | None], seen: Counter[str]
) -> tuple[Fields, list[int]]:
    """An entry for each line of `text`, which ends in a newline, and the entries that hold no record.

    Unusual lines go to `read_other`. The rest are converted a field at a time, which is twice as fast.
    """
    parts, step = _USUAL_OR_OTHER.split(text), _USUAL_OR_OTHER.groups + 1
    stamp, elapsed, address, result, status, size, method, url, user, hierarchy, mime, headers, other = (
        parts[group::step] for group in range(1, step)
    )
    if not all(stamp):
        for number, line in enumerate(other):
            if line is not None:
                stamp[number] = elapsed[number] = address[number] = status[number] = size[number] = "0"
    if "@" in text:
        url = [each and without_login(each) for each in url]
    times = (_numbers(stamp) / 1000).tolist()
    unusual = _impossible(times)
    encoding, accept, ranges = _header_columns(headers)
    extended = len(headers) - headers.count(None) - sum(headers[number] is not None for number in unusual)
    seen["extended"] += extended
    seen["squid"] += len(times) - len(unusual) - extended
    columns: list[list[Any]] = [
        times, _numbers(elapsed).tolist(), _map_distinct(client_address, address), result,
        _map_distinct(int, status), _numbers(size).tolist(), method, url, _map_distinct(user_name, user),
        hierarchy, _map_distinct(_unless_dash, mime), encoding, list(map(served_from, result, hierarchy)),
        accept, ranges, _map_distinct(was_aborted, result), [None] * len(times),
    ]  # fmt: skip
    gaps = []
    for number in unusual:
        if (line := other[number]) is None:
            line = f"{stamp[number]} {elapsed[number]} {address[number]} {result[number]}/{status[number]}"
        if request := read_other(line):
            for column, name in zip(columns, FIELD_NAMES, strict=True):
                column[number] = getattr(request, name)
        else:
            gaps.append(number)
    return dict(zip(FIELD_NAMES, columns, strict=True)), gaps


def _numbers(texts: list[str]) -> NDArray[np.int64]:
    """Without their decimal points. It takes half the time of int() or float() for each."""
    return np.fromstring(" ".join(texts).replace(".", ""), np.int64, sep=" ")


def _impossible(times: list[float]) -> list[int]:
    latest, ordered = latest_time(), sorted(times)
    if not ordered or EARLIEST_TIME <= ordered[0] <= ordered[-1] <= latest:
        return []
    return [number for number, time in enumerate(times) if not EARLIEST_TIME <= time <= latest]


def _header_columns(extensions: list[str | None]) -> list[list[str | None]]:
    """Accept-Encoding, Accept and Range, from what follows each line's native part."""
    if not any(extensions):
        return [[None] * len(extensions) for _ in HEADERS]
    return list(map(list, zip(*_map_distinct(_header_values, extensions), strict=True)))


def _header_values(extension: str | None) -> tuple[str | None, ...]:
    values = ["" if value == "-" else value for value in (extension or "").split('"')[1::2]]
    return *values, *[None] * (len(HEADERS) - len(values))


def _unless_dash(text: str | None) -> str | None:
    return None if text == "-" else text


def _map_distinct(convert: Callable[[Any], Any], values: list[Any]) -> list[Any]:
    """For a field with few different values: each is converted once."""
    converted = {value: convert(value) for value in set(values)}
    if len(results := set(converted.values())) == 1:
        return [*results] * len(values)
    return list(map(converted.__getitem__, values))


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
