"""Reads a block's usual native lines all together, and what repeats in them once: three times as fast.

A line is usual if `checked_request` would refuse nothing in it: printable ASCII, a time that can be right,
and a user name of one word.
"""

import re
from functools import lru_cache
from itertools import compress

import numpy as np

from prefetchd.columns import Array, Coded, Exchange, RequestColumns, Requester, objects_of
from prefetchd.identity import client_address
from prefetchd.logs.formats.fields import EARLIEST_TIME, latest_time, user_name, without_login
from prefetchd.logs.formats.tags import served_from, was_aborted
from prefetchd.model import LONGEST_URL, Served

# Matches every line, but fills its groups only for one that begins as usual.
# A "peer" of three digits is the status of another record that was spliced in.
_LINE = re.compile(
    r"(?:([0-9]{9,10}+\.[0-9]{3} ++[0-9]{1,9}+) ([!-~]{1,255}+) ([A-Z_]{1,64}+/[0-9]{3}) ([0-9]{1,15}+) "
    rf"([A-Z_]{{1,32}}+) ([!-~]{{1,{LONGEST_URL}}}+) (-|(?:[!-9;-\[\]-~]|\\\\){{1,255}}+) "
    r"([A-Z][A-Z_]{1,64}+)/(?![0-9]{3} )[!-Z^-~]{1,255}+ (.{1,2000}+)|.*+)\n"
)
_VALUE = r'"([ !#-Z^-~]{1,512}+)"'
_END = re.compile(rf"([!-:<-Z^-~]{{1,255}}+)(?: ae={_VALUE}(?: accept={_VALUE} range={_VALUE})?)?\r?")
_UNREAD = Exchange(None, 0, None, None, None, Served.OTHER, aborted=False)  # no request is left with it


def read_usual(text: str) -> tuple[RequestColumns, Array]:
    """The requests of the usual lines, and whether each line is one. `text` ends in a newline."""
    parts, step = _LINE.split(text), _LINE.groups + 1
    fields = [parts[group::step] for group in range(1, step)]
    is_usual = np.fromiter(map(bool, fields[0]), bool)
    if not is_usual.all():
        fields = [list(compress(values, is_usual.tolist())) for values in fields]
    timing, address, outcome, size, method, url, user, hierarchy, end = fields
    end_ms, elapsed_ms = _numbers(timing).reshape(-1, 2).T
    times = end_ms / 1000
    requesters = Coded.of(zip(address, user, strict=True)).map(_requester)
    exchanges = Coded.of(zip(outcome, method, hierarchy, end, strict=True)).map(_exchange)
    urls = objects_of(map(without_login, url) if "@" in text else url)
    numbers = elapsed_ms, _numbers(size)
    requests = RequestColumns(times, *numbers, urls, requesters, exchanges.map(lambda each: each or _UNREAD))
    is_sound = (times >= EARLIEST_TIME) & (times <= latest_time()) & exchanges.array(bool)
    is_usual[is_usual] = is_sound
    return requests[is_sound], is_usual


def _numbers(texts: list[str]) -> Array:
    """Without their decimal points."""
    return np.fromstring(" ".join(texts).replace(".", ""), np.int64, sep=" ")


@lru_cache(maxsize=1 << 14)
def _requester(logged: tuple[str, str]) -> Requester:
    address, user = logged
    return Requester(client_address(address), user_name(user))


@lru_cache(maxsize=1 << 10)
def _exchange(logged: tuple[str, str, str, str]) -> Exchange | None:
    outcome, method, hierarchy, end = logged
    if not (match := _END.fullmatch(end)):
        return None
    result, _, status = outcome.partition("/")
    content_type, *headers = match.groups()
    return Exchange(
        result,
        int(status),
        None if method == "NONE" else method,
        hierarchy,
        None if content_type == "-" else content_type,
        served_from(result, hierarchy),
        was_aborted(result),
        *("" if value == "-" else value for value in headers),
    )
