"""A DASH manifest (ISO/IEC 23009-1): templates, timelines and lists.

A representation that is one file, read in ranges, has no track. Nor has a live one that lists no segments.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import count, takewhile
from xml.etree.ElementTree import Element, ParseError

import isodate
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from prefetchd.documents.links import DEEPEST, BadDocument, LinkCount, Playlist, absolute

_MALFORMED = (ValueError, LookupError, ArithmeticError, TypeError)
_IDENTIFIER = re.compile(r"\$(\w*)(?:%0?(\d{0,2})[diu])?\$")


def read_manifest(body: bytes, url: str) -> Playlist:
    mpd = _parse(body)
    live, links = mpd.get("type") == "dynamic", LinkCount()
    tracks: dict[tuple[object, ...], list[str]] = {}
    try:
        periods, malformed = list(_periods(mpd, live)), False
    except _MALFORMED:
        raise BadDocument("a time is malformed") from None
    for period, seconds in periods:
        for number, group in enumerate(period.iterfind("AdaptationSet")):
            for rendition in group.iterfind("Representation"):
                levels = (mpd, period, group, rendition)
                base = _base(url, levels)
                try:
                    files = [links.counted(absolute(base, name)) for name in _files(levels, seconds, live)]
                except BadDocument:
                    raise
                except _MALFORMED:  # players pass over a rendition that they do not understand
                    files, malformed = [], True
                # A rendition that the next period has too goes on there.
                tracks.setdefault((number, rendition.get("id") or rendition), []).extend(filter(None, files))
    if malformed and not any(tracks.values()):
        raise BadDocument("a number or a template is malformed")
    return Playlist(tuple(tuple(dict.fromkeys(track)) for track in tracks.values() if track), live)


def _parse(body: bytes) -> Element:
    element, depth = Element(""), 0
    try:
        for event, element in iterparse(io.BytesIO(body), ("start", "end"), forbid_dtd=True):
            element.tag = element.tag.rpartition("}")[2]
            depth += 1 if event == "start" else -1
            if depth > DEEPEST:
                break
    except DefusedXmlException:
        raise BadDocument("it declares a document type or entities") from None
    except (ParseError, LookupError, ValueError):
        raise BadDocument("it is not XML") from None
    if depth or element.tag != "MPD":
        raise BadDocument("it is nested too deeply" if depth else "it is not an MPD")
    return element


def _periods(mpd: Element, live: bool) -> Iterator[tuple[Element, float]]:
    """Each with the seconds of it that exist, or infinity if the manifest does not say."""
    periods, start = mpd.findall("Period"), 0.0
    end = _seconds(mpd.get("mediaPresentationDuration"), math.inf)
    if live and (began := mpd.get("availabilityStartTime")) and (published := mpd.get("publishTime")):
        end = min(end, (_moment(published) - _moment(began)).total_seconds())
    for period, following in zip(periods, [*periods[1:], Element("")], strict=False):
        start = _seconds(period.get("start"), start)
        seconds = _seconds(period.get("duration"), _seconds(following.get("start"), end) - start)
        yield period, min(seconds, end - start) if live else seconds
        start += seconds


def _moment(text: str) -> datetime:
    moment: datetime = isodate.parse_datetime(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def _seconds(duration: str | None, default: float) -> float:
    return default if duration is None else (timedelta() + isodate.parse_duration(duration)).total_seconds()


def _base(url: str, levels: Sequence[Element]) -> str:
    for level in levels:
        url = absolute(url, level.findtext("BaseURL") or "")
    return url


def _files(levels: Sequence[Element], seconds: float, live: bool) -> Iterator[str]:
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
    end = offset + seconds * int(template.get("timescale", 1))
    if timelines:
        segments = _timeline(timelines[-1], first, end, live)
    elif live:
        return
    else:  # with no duration, the period is one segment
        duration = float(template.get("duration", math.inf))
        step = int(duration) if duration.is_integer() else duration  # times can be too large for a float
        segments = enumerate(_steps(offset, step, end), first)
    for number, time in segments:
        if number > float(template.get("endNumber", math.inf)):
            return
        yield _filled(template["media"], values | {"Number": str(number), "Time": str(time)})


def _timeline(timeline: Element, number: int, end: float, live: bool) -> Iterator[tuple[int, int]]:
    """Each segment's number and time."""
    entries, time = timeline.findall("S"), 0
    for entry, following in zip(entries, [*entries[1:], Element("")], strict=False):
        time, duration, repeats = int(entry.get("t", time)), int(entry.attrib["d"]), int(entry.get("r", 0))
        number = int(entry.get("n", number))
        until: float = time + duration * (repeats + 1)
        if repeats < 0:  # up to the next entry or the period's end; on a live stream, that is not a listing
            until = int(following.attrib["t"]) if "t" in following.attrib else time + 1 if live else end
        for start in _steps(time, duration, until):
            if start + duration > end if live else start >= end:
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
