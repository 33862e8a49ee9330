"""Squid's native format, as Squid 2 to 7 and its imitators write it."""

import re
from collections.abc import Callable

from prefetchd.model import Request
from prefetchd.squid.formats.fields import EARLIEST_TIME, LONGEST_URL, checked_request, latest_time

# Matches every line: the usual ones field by field, any other whole in the last group.
_USUAL_OR_OTHER = re.compile(
    r"(?:([0-9]{9,10}+\.[0-9]{3}) ++([0-9]{1,9}+) ([!-~]{1,255}+) ([A-Z_]{1,64}+)/([0-9]{3}) ([0-9]{1,15}+) "
    rf"([A-Z]{{3}}(?<!NON)[A-Z]{{0,16}}+) (?=([a-z]{{1,8}}+://)?+[!-.0-?A-~]*+[/ ])([!-~]{{1,{LONGEST_URL}}}+) "
    r"([!-9;-~]{1,255}+) ([A-Z_]{1,64}+)/[!-~]{1,255}+ ([!-:<-Z^-~]{1,255}+)\r?|(.*))\n"
)
_LINE = re.compile(
    r"(\d{9,10}(?:\.\d{1,9})?)[ \t]++(-|-?\d++)[ \t]++([^ \t]++)[ \t]++([^ \t/]++)/(\d{1,3}|-)[ \t]++"
    r"(-|-?\d++)[ \t]++([^ \t]++)[ \t]++([^ \t]++)[ \t]++(.{1,512}?)[ \t]++"
    r"([A-Z][A-Z0-9_]++|-)/[^ \t]*+(?:[ \t]++(?!\[)([^ \t]++))?(.*)",
    re.ASCII,
)


def read_block(text: str, read_other: Callable[[str], Request | None]) -> list[Request | None]:
    """An entry for each line of `text`, which ends in a newline. Unusual lines go to `read_other`."""
    new, latest = tuple.__new__, latest_time()
    return [
        new(Request, (when, int(elapsed), address, result, int(status), int(size), method, url,
                      None if user == "-" else user, hierarchy, None if mime == "-" else mime, None))
        if stamp and EARLIEST_TIME <= (when := float(stamp)) <= latest
        else read_other(other or stamp)
        for stamp, elapsed, address, result, status, size, method, _, url, user, hierarchy, mime, other
        in _USUAL_OR_OTHER.findall(text)
    ]  # fmt: skip


class Native:
    name = "squid"

    def read(self, line: str, whole: bool) -> Request | None:
        match = _LINE.match(line)
        if not match:
            return None
        stamp, elapsed, address, result, status, size, method, url, user, hierarchy, mime, _ = match.groups()
        if "://" in user:
            return None
        return checked_request(
            float(stamp), address, status, method, url, elapsed_ms=elapsed, result=result, size=size,
            user=user, hierarchy=hierarchy, content_type=mime,
        )  # fmt: skip
