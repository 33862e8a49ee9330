"""Turn a logformat's tokens into patterns for the text before the URL and the text after it.

Fields of free text, such as a user name, end at the first place where the fixed fields behind them fit, and
that choice is never undone. So the time to match grows with the line, not with a power of its length.
"""

import re
from typing import NamedTuple

from prefetchd.logs.formats.fields import CHAIN, HEADERS
from prefetchd.logs.formats.logformat import Field
from prefetchd.logs.formats.times import time_pieces
from prefetchd.model import UsageError

_FORWARDING_HEADERS = "x-forwarded-for forwarded x-real-ip true-client-ip cf-connecting-ip x-client-ip"
# What each part of a Request is read from, best first.
_SOURCES = {
    "url": ">ru ru <ru",
    "path": ">rp rp",
    "scheme": ">rs",
    "host": ">rd",
    "port": ">rP",
    "seconds": "ts",
    "fraction": "tu",
    "start": "tS",
    "elapsed": "tr",
    "address": ">a >A",
    "forwarded": " ".join(
        f"{code}{{{name}}}" for name in _FORWARDING_HEADERS.split() for code in (">h", ">ha")
    ),
    "user": "un ul ue us ui",
    "result": "Ss",
    "status": ">Hs Hs",
    "size": "<st",
    "method": "rm >rm",
    "hierarchy": "Sh",
    "content_type": "mt <h{content-type}",
    **{name: f">h{{{header}}} >ha{{{header}}}" for name, header in HEADERS.items()},
}
_NUMBER = r"-?\d{1,20}+|-"
_HOST = r"(?:\[[\w.:%]{2,64}\]|[\w.:%-])[\w.:%-]{0,254}"
_SHAPES = {
    code: shape
    for names, shape in {
        "ts": r"\d{9,10}",
        "tS": r"\d{9,10}\.\d{1,9}+|-",
        "tu": r"\d{1,9}+",
        "tr dt <pt <tt": r"-?\d{1,20}+(?:\.\d{1,9}+)?|-",
        ">Hs Hs <Hs": r"\d{1,3}+|-",
        "st >st <st >sh <sh <sH <sS <bs >p <p lp >lp <lp >rP <rP sn master_xaction": _NUMBER,
        "Ss": r"[A-Za-z][\w-]{0,63}|-",
        "Sh": r"[A-Z][A-Z0-9_]{0,63}|-",
        "rm >rm <rm": r"[A-Z][A-Z_-]{0,31}|-",
        "rv >rv <rv >v": r"\d{1,3}\.\d{1,3}|-",
        ">a >A <a <A la >la <la >rd <rd >rs <rs": _HOST,
    }.items()
    for code in names.split()
}
_PERCENT_ESCAPED_BY_DEFAULT = frozenset({">h", ">ha", "<h", "mt", ">ru", "<ru", "rp", ">rp", "<rp"})
_URL_START = r"(?=[\w+.-]{1,255}+:|[/*\[-]|%5[Bb])"


class Layout(NamedTuple):
    head: re.Pattern[str]  # up to the URL
    signature: re.Pattern[str] | None  # from the time up to the URL: enough to notice a second record
    tail: re.Pattern[str]  # from the URL to the end of the line
    fields: dict[str, Field]  # by the name of their group; "url" or "path" is the one in the middle
    middle: str
    after_url: str  # the literal text there
    last: str | None  # the group that a cut line would shorten unnoticed
    utc: bool


class _Piece(NamedTuple):
    pattern: str
    free: bool = False


def escapes_one_way(field: Field) -> bool:
    """Whether Squid %-escapes this field but not "%" itself, so that "~" and "%7E" look alike."""
    return not field.quoting and field.code in _PERCENT_ESCAPED_BY_DEFAULT


def lay_out(tokens: list[str | Field]) -> Layout:
    chosen = _choose(tokens)
    middle = "url" if "url" in chosen else "path"
    names = {index: name for name, index in chosen.items()}
    fields = {name: token for name, index in chosen.items() if isinstance(token := tokens[index], Field)}
    clock = next((t.code for t in tokens if isinstance(t, Field) and t.code in ("tl", "tg")), None)
    halves: list[list[_Piece]] = [[]]
    time_at = None
    for index, token in enumerate(tokens):
        following = tokens[index + 1] if index + 1 < len(tokens) else ""
        if isinstance(token, str):
            halves[-1].append(_literal(token, after_free=bool(halves[-1]) and halves[-1][-1].free))
            continue
        if token.padding == "before":
            halves[-1].append(_Piece(" *+"))
        if time_at is None and len(halves) == 1 and token.code in ("ts", "tS", "tl", "tg"):
            time_at = len(halves[0])
        if index == chosen.get(middle):
            halves.append([])
        elif token.code in ("tl", "tg"):
            halves[-1].append(_Piece(_time_pattern(token, fields if token.code == clock else None)))
        else:
            pattern, free = _shape(token, following)
            name = names.get(index)
            halves[-1].append(_Piece(f"(?P<{name}>{pattern})" if name else f"(?:{pattern})", free))
        if token.padding == "after" and not (isinstance(following, str) and following.startswith(" ")):
            halves[-1].append(_Piece(" *+"))
    _require(fields)
    after_url = tokens[chosen[middle] + 1] if chosen[middle] + 1 < len(tokens) else ""
    if not isinstance(after_url, str):
        raise UsageError("squid.log_format: nothing tells where the URL ends; put a space behind it")
    head = _joined([*halves[0], _Piece(_URL_START)])
    signature = None if time_at is None else _joined([*halves[0][time_at:], _Piece(_URL_START)])
    tail = _joined([*halves[1], _Piece(r"\Z")])
    last = names.get(len(tokens) - 1)
    return Layout(head, signature, tail, fields, middle, after_url, last, clock == "tg")


def _literal(text: str, *, after_free: bool) -> _Piece:
    pattern = r"[ \t]++".join(map(re.escape, re.split(r"[ \t]+", text)))
    # Free text ends at the start of a run of blanks, so the run is not tried again from each of them.
    return _Piece(rf"(?<![ \t]){pattern}" if after_free and text[0] in " \t" else pattern)


def _choose(tokens: list[str | Field]) -> dict[str, int]:
    """For each part of a Request, the position of the best field to read it from."""
    chosen = {}
    for name, sources in _SOURCES.items():
        codes = sources.split()
        ranked = [
            (name == "url" and escapes_one_way(token), codes.index(code), index)
            for index, token in enumerate(tokens)
            if isinstance(token, Field) and (code := _spelling(token)) in codes
        ]
        if ranked:
            chosen[name] = min(ranked)[-1]
    return chosen


def _spelling(field: Field) -> str:
    return f"{field.code}{{{field.argument.lower()}}}" if field.argument else field.code


def _shape(field: Field, following: str | Field) -> tuple[str, bool]:
    """A field's pattern, and whether it is free text."""
    if field.code in _SHAPES:
        shape = _SHAPES[field.code]
        # An IPv6 address holds the ":" that may follow it, so its end has to be searched for.
        if shape == _HOST and (isinstance(following, Field) or re.match(r"[\w.:%-]", following)):
            return f"{_HOST}?", True
        return f"(?>{shape})", False
    if _spelling(field) in _SOURCES["forwarded"].split() and not field.quoting:
        return f"{CHAIN}|[^ ]{{1,16384}}?", True  # other programs leave the spaces of a chain in
    if field.quoting == '"':
        return r'(?:[^"\\]|\\.){0,16384}?', True
    if field.quoting == "/":
        return r'"(?:[^"\\]|\\.)*+"|[^ ]{1,16384}?', True
    if field.quoting == "#" or escapes_one_way(field) or field.code == "ru":
        return "[^ ]{1,16384}?", True
    return (".{1,512}?" if field.code in _SOURCES["user"].split() else ".{1,16384}?"), True


def _time_pattern(field: Field, found: dict[str, Field] | None) -> str:
    """Adds the parts of the time that are new to `found`, and gives each of them a group."""
    pattern = ""
    for part, shape in time_pieces(field.argument):
        if part and found is not None and part not in found:
            found[part] = field
            pattern += f"(?P<{part}>{shape})"
        else:
            pattern += f"(?:{shape})"
    return f'"?{pattern}"?' if field.quoting == "/" else pattern


def _joined(pieces: list[_Piece]) -> re.Pattern[str]:
    pattern = "".join(f")(?>{piece.pattern}" if piece.free else piece.pattern for piece in pieces)
    return re.compile(f"(?>{pattern})", re.ASCII)


def _require(fields: dict[str, Field]) -> None:
    def has(*ways: str) -> bool:
        return any(fields.keys() >= set(way.split()) for way in ways)

    date = "year month day minute second"
    needs = {
        "the time (%ts.%03tu or %tl)": has("seconds", "start", f"{date} hour", f"{date} hour12 half_day"),
        "the client (%>a)": has("address", "forwarded", "user"),
        "the method (%rm)": has("method"),
        "the URL (%ru)": has("url", "scheme host port path"),
        "the status (%>Hs)": has("status"),
    }
    if missing := [need for need, met in needs.items() if not met]:
        raise UsageError(f"squid.log_format: the logformat lacks {' and '.join(missing)}")
