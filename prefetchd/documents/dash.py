"""A DASH manifest (ISO/IEC 23009-1): templates, timelines and lists.

A representation that is one file, read in ranges, has no track. Nor has a live one that lists no segments.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import count, islice, takewhile
from xml.etree.ElementTree import Element, ParseError

import isodate
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from prefetchd.documents.links import DEEPEST, BadDocument, LinkCount, Playlist, absolute

_IDENTIFIER = re.compile(r"\$(\w*)(?:%0(\d{1,2})d)?\$")


def read_manifest(body: bytes, url: str) -> Playlist:
    mpd = _parse(body)
    live, links = mpd.get("type") == "dynamic", LinkCount()
    tracks: dict[tuple[object, ...], list[str]] = {}
    try:
        for period, seconds in _periods(mpd, live):
            for number, group in enumerate(period.iterfind("AdaptationSet")):
                for rendition in group.iterfind("Representation"):
                    levels = (mpd, period, group, rendition)
                    base = _base(url, levels)
                    # A rendition that the next period has too goes on there.
                    track = tracks.setdefault((number, rendition.get("id") or rendition), [])
                    track += (links.counted(absolute(base, name)) for name in _files(levels, seconds, live))
    except BadDocument:
        raise
    except (ValueError, LookupError, ArithmeticError, TypeError):
        raise BadDocument("a number, a time or a template is malformed") from None
    whole = (tuple(dict.fromkeys(filter(None, track))) for track in tracks.values())
    return Playlist(tuple(filter(None, whole)), live)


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
        end = min(end, (isodate.parse_datetime(published) - isodate.parse_datetime(began)).total_seconds())
    for period, following in zip(periods, [*periods[1:], Element("")], strict=False):
        start = _seconds(period.get("start"), start)
        seconds = _seconds(period.get("duration"), _seconds(following.get("start"), end) - start)
        yield period, min(seconds, end - start)
        start += seconds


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
        times = _timeline(timelines[-1], end, live)
    else:
        times = iter(()) if live else _steps(offset, int(template["duration"]), end)
    most = int(template["endNumber"]) - first + 1 if "endNumber" in template else None
    for number, time in enumerate(islice(times, most), first):
        yield _filled(template["media"], values | {"Number": str(number), "Time": str(time)})


def _timeline(timeline: Element, end: float, live: bool) -> Iterator[int]:
    entries, time = timeline.findall("S"), 0
    for entry, following in zip(entries, [*entries[1:], Element("")], strict=False):
        time, duration, repeats = int(entry.get("t", time)), int(entry.attrib["d"]), int(entry.get("r", 0))
        until: float = time + duration * (repeats + 1)
        if repeats < 0:  # up to the next entry or the period's end; on a live stream, that is not a listing
            until = int(following.attrib["t"]) if "t" in following.attrib else time + 1 if live else end
        for start in _steps(time, duration, until):
            if start + duration > end if live else start >= end:
                return
            yield start
            time = start + duration


def _steps(start: int, duration: int, end: float) -> Iterator[int]:
    if duration <= 0 or not math.isfinite(end):
        raise BadDocument("its segments have no end")
    # Seconds times the timescale may be a hair above a whole number.
    return takewhile(round(end, 3).__gt__, count(start, duration))


def _filled(template: str, values: dict[str, str]) -> str:
    return _IDENTIFIER.sub(lambda found: values[found[1]].zfill(int(found[2] or 0)), template)
