"""A DASH manifest (ISO/IEC 23009-1): templates, timelines and lists.

A representation that is one file, read in ranges, has no track. Nor has a live one that lists no segments.
"""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import count, takewhile
from typing import NamedTuple
from xml.etree.ElementTree import Element

import isodate

from prefetchd.documents.messages import Playlist
from prefetchd.parsing.links import BadDocument, LinkCount, absolute
from prefetchd.parsing.xml import root_element

_MALFORMED = (ValueError, LookupError, ArithmeticError, TypeError)
_IDENTIFIER = re.compile(r"\$(\w*)(?:%0?(\d{0,2})[diu])?\$")


class _Times(NamedTuple):
    """Of one period, in seconds. What the manifest does not say is infinite."""

    length: float
    longest: float  # on the most generous reading
    elapsed: float | None  # since its start, if the stream is live


def read_manifest(body: bytes, url: str) -> Playlist:
    if (mpd := root_element(body)).tag != "MPD":
        raise BadDocument("it is not an MPD")
    live, links = mpd.get("type") == "dynamic", LinkCount()
    tracks: dict[tuple[object, ...], list[str]] = {}
    try:
        periods, malformed = list(_periods(mpd)), False
    except _MALFORMED:
        raise BadDocument("a time is malformed") from None
    for period, times in periods:
        for number, group in enumerate(period.iterfind("AdaptationSet")):
            for rendition in group.iterfind("Representation"):
                levels = (mpd, period, group, rendition)
                base = _base(url, levels)
                try:
                    files = [links.counted(absolute(base, name)) for name in _files(levels, times)]
                except BadDocument:
                    raise
                except _MALFORMED:  # players pass over a rendition that they do not understand
                    files, malformed = [], True
                # A rendition that the next period has too goes on there.
                tracks.setdefault((number, rendition.get("id") or rendition), []).extend(filter(None, files))
    if malformed and not any(tracks.values()):
        raise BadDocument("a number or a template is malformed")
    return Playlist(tuple(tuple(dict.fromkeys(track)) for track in tracks.values() if track), live)


def _periods(mpd: Element) -> Iterator[tuple[Element, _Times]]:
    periods, live = mpd.findall("Period"), mpd.get("type") == "dynamic"
    start = first_start = _seconds(periods[0].get("start") if periods else None, 0.0)
    end, now = _seconds(mpd.get("mediaPresentationDuration"), math.inf), math.inf
    # Some packagers count the presentation's duration from zero, and some from the first period's start.
    latest_end = first_start + end
    if end <= first_start:
        end = latest_end
    if live and (began := mpd.get("availabilityStartTime")) and (published := mpd.get("publishTime")):
        now = (_moment(published) - _moment(began)).total_seconds()
    for period, following in zip(periods, [*periods[1:], Element("")], strict=False):
        start = _seconds(period.get("start"), start)
        length, longest = (
            _seconds(period.get("duration"), _seconds(following.get("start"), each) - start)
            for each in (end, latest_end)
        )
        yield period, _Times(length, longest, now - start if live else None)
        start += length


def _moment(text: str) -> datetime:
    moment: datetime = isodate.parse_datetime(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def _seconds(duration: str | None, default: float) -> float:
    return default if duration is None else (timedelta() + isodate.parse_duration(duration)).total_seconds()


def _base(url: str, levels: Sequence[Element]) -> str:
    for level in levels:
        url = absolute(url, level.findtext("BaseURL") or "")
    return url


def _files(levels: Sequence[Element], times: _Times) -> Iterator[str]:
    """A lower level inherits what it does not say itself."""
    rendition = levels[-1]
    if lists := [found for level in levels if (found := level.find("SegmentList")) is not None]:
        files = [*(start for found in lists for start in found.iterfind("Initialization"))][-1:]
        files += lists[-1].iterfind("SegmentURL")
        if not any(file.get("range") or file.get("mediaRange") or file.get("indexRange") for file in files):
            yield from filter(None, (file.get("sourceURL") or file.get("media") for file in files))
        return
    templates = [found for level in levels if (found := level.find("SegmentTemplate")) is not None]
    template = {name: value for found in templates for name, value in found.items()}
    if "media" not in template:
        return
    values = {
        "": "$",
        "RepresentationID": rendition.get("id", ""),
        "Bandwidth": rendition.get("bandwidth", ""),
    }
    if "initialization" in template:
        yield _filled(template["initialization"], values)
    timelines = [line for found in templates for line in found.iterfind("SegmentTimeline")]
    first, offset = int(template.get("startNumber", 1)), int(template.get("presentationTimeOffset", 0))
    scale = int(template.get("timescale", 1))
    if timelines:
        segments = _timeline(timelines[-1], first, offset, scale, times)
    elif times.elapsed is not None:
        return
    else:  # with no duration, the period is one segment
        duration = float(template.get("duration", math.inf))
        step = int(duration) if duration.is_integer() else duration  # times can be too large for a float
        segments = enumerate(_steps(offset, step, offset + times.length * scale), first)
    for number, time in segments:
        if number > float(template.get("endNumber", math.inf)):
            return
        yield _filled(template["media"], values | {"Number": str(number), "Time": str(time)})


def _timeline(
    timeline: Element, number: int, offset: int, scale: int, times: _Times
) -> Iterator[tuple[int, int]]:
    """Each segment's number and time. Players take what is listed, however late the list begins."""
    entries, time = timeline.findall("S"), 0
    first = int(entries[0].get("t", 0)) if entries else 0
    end = max(offset, first) + times.longest * scale
    live_edge = math.inf if times.elapsed is None else offset + times.elapsed * scale
    if offset < live_edge < first:  # the segments go by another clock than the manifest
        live_edge = math.inf
    for entry, following in zip(entries, [*entries[1:], Element("")], strict=False):
        time, duration, repeats = int(entry.get("t", time)), int(entry.attrib["d"]), int(entry.get("r", 0))
        number = int(entry.get("n", number))
        until: float = time + duration * (repeats + 1)
        if repeats < 0 and "t" in following.attrib:
            until = int(following.attrib["t"])
        elif repeats < 0:  # up to the period's end; on a live stream, that is not a listing
            until = offset + times.length * scale if times.elapsed is None else time + 1
            until = until if until > first else first + times.length * scale
        for start in _steps(time, duration, until):
            if start >= end or start + duration > live_edge:
                return
            yield number, start
            number, time = number + 1, start + duration


def _steps(start: int, duration: float, end: float) -> Iterator[int]:
    if not (duration > 0 and math.isfinite(end)):
        raise BadDocument("its segments have no end")
    # Seconds times the timescale may be a hair above a whole number.
    end = round(end, 3)
    return map(int, takewhile(lambda time: time < end, count(start, duration)))


def _filled(template: str, values: dict[str, str]) -> str:
    return _IDENTIFIER.sub(lambda found: values[found[1]].zfill(int(found[2] or 0)), template)
