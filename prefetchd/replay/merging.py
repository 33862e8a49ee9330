"""Several logs as one, whatever order they are named in."""

from collections import deque
from collections.abc import Iterable
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from prefetchd.config import Settings
from prefetchd.logs.own import OwnLines
from prefetchd.logs.reader import LogReader
from prefetchd.model import Request

_time = attrgetter("time")


class Merged(NamedTuple):
    lines: list[Request]  # in order of time
    cut: bool  # older lines were left out


def newest_lines(paths: Iterable[Path], settings: Settings, most: int) -> Merged:
    """The clients' newest GETs. A line that an earlier file also holds, as a copy would, is taken once."""
    lines: list[Request] = []
    cut = False
    for path in paths:
        others = OwnLines(settings).others(LogReader(path, settings.squid.log_format))
        latest = deque((request for request in others if request.method == "GET"), maxlen=most + 1)
        if not latest:
            continue
        first, last = min(map(_time, latest)), max(map(_time, latest))
        known = {request for request in lines if first <= request.time <= last}
        lines += (request for request in latest if request not in known)
        lines.sort(key=_time)
        cut |= len(lines) > most
        del lines[:-most]
    return Merged(lines, cut)
