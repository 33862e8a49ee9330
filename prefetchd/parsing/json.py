"""A JSON object that is read in pieces, so that only one of its entries is in memory at a time."""

import codecs
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, count
from typing import Any

import ijson

from prefetchd.parsing.links import DEEPEST, BadDocument

_Events = Iterator[tuple[str, Any]]
_STARTS, _ENDS = frozenset({"start_map", "start_array"}), frozenset({"end_map", "end_array"})
# Text cut in the middle of an emoji has half a pair, which the parser refuses. No text that we use has one.
_LOW_SURROGATE = re.compile(rb"\\u[dD][c-fC-F]")
_STEP = 1 << 16  # bytes whose events are held at once


def entries(
    pieces: Iterable[bytes], sections: Collection[str], fields: Collection[str]
) -> Iterator[tuple[str, Any, Any]]:
    """The section, key and value of each entry in these top-level objects or arrays.

    An entry that is an object keeps only these `fields`. Each section begins with the key None.
    """
    events = chain.from_iterable(_event_batches(pieces))
    if next(events)[0] != "start_map":
        raise BadDocument("it is not a JSON object")
    for section, event, _ in _members(events, "start_map"):
        if section not in sections or event not in _STARTS:
            _skip(events, event)
            continue
        yield section, None, None
        for key, first, value in _members(events, event):
            yield section, key, _built(events, first, value, 2, fields)


def _event_batches(pieces: Iterable[bytes]) -> Iterator[list[tuple[str, Any]]]:
    batch = ijson.sendable_list()
    parser = ijson.basic_parse_coro(batch)
    for number, piece in enumerate(chain(filter(None, pieces), [b""])):
        data = piece if number else piece.removeprefix(codecs.BOM_UTF8)
        data = _LOW_SURROGATE.sub(rb"\\u00", data)
        for start in range(0, len(data) if piece else 1, _STEP):
            try:
                if piece:
                    parser.send(data[start : start + _STEP])
                else:
                    parser.close()
            except (ijson.JSONError, ValueError, ArithmeticError, SystemError):
                raise BadDocument("it is not JSON") from None
            yield batch
            batch.clear()
    raise BadDocument("it is not JSON")  # a reader stops at the end of the object


def _members(events: _Events, start: str) -> Iterator[tuple[Any, str, Any]]:
    """Each member's key or place, and its first event. The caller takes the member's other events."""
    for place in count():
        event, value = next(events)
        if event in _ENDS:
            return
        yield (value, *next(events)) if start == "start_map" else (place, event, value)


def _built(events: _Events, event: str, value: Any, depth: int, fields: Collection[str] = ()) -> Any:
    if event not in _STARTS:
        return value
    if depth > DEEPEST:
        raise BadDocument("it is nested too deeply")
    members = {}
    for key, first, scalar in _members(events, event):
        if fields and key not in fields:
            _skip(events, first)
        else:
            members[key] = _built(events, first, scalar, depth + 1) if first in _STARTS else scalar
    return members if event == "start_map" else list(members.values())


def _skip(events: _Events, first: str) -> None:
    if first not in _STARTS:
        return
    depth = 1
    for event, _ in events:
        if event in _STARTS:
            if (depth := depth + 1) > DEEPEST:
                raise BadDocument("it is nested too deeply")
        elif event in _ENDS and not (depth := depth - 1):
            return
