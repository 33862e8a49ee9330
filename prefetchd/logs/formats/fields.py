"""What every format demands of a field before it enters a Request."""

import re
import time
from collections.abc import Mapping
from functools import lru_cache
from typing import Protocol
from urllib.parse import unquote

from prefetchd.identity import client_address, login
from prefetchd.logs.formats.tags import served_from, was_aborted
from prefetchd.model import LONGEST_URL, Request

LONGEST_LINE = 256 << 10  # log_mime_hdrs adds two header blocks of up to 64 KB each
LONGEST_FIELD = 512
# The request headers that are kept, each by the field of Request that holds it.
HEADERS = {"accept_encoding": "accept-encoding", "accept": "accept", "range": "range"}
_IPV4 = r"\d{1,3}+(?:\.\d{1,3}+){3}(?::\d++)?"
_IPV6 = r"\[?(?=[\da-fA-F:]{0,40}::|(?:[\da-fA-F]{1,4}+:){7})[\da-fA-F:.\]]++"
_ADDRESS = f"(?:{_IPV4}|{_IPV6}|unknown)"
# An address, or several as X-Forwarded-For lists them.
CHAIN = rf"{_ADDRESS}(?:,(?:[ ]|%20)?{_ADDRESS})*+"

EARLIEST_TIME = 750_000_000.0  # October 1993, before the first web caches
_CLOCK_IS_PAST = 1_797_724_800  # a machine with no clock battery may believe that it is 1970
_FUTURE_SLACK = 90 * 86400
_LONGEST_TRANSFER_MS = 10**10

_BYTE_SPELLINGS = {0xDC00 + byte: f"\ufffd{byte:02X}" for byte in range(0x80, 0x100)}
_USERINFO = re.compile(r"\A([A-Za-z][\w+.-]*+://|//)?+[^/?#]*@")
_BREAKS = {ord(c): f"\ufffd{ord(c):02X}" for c in "\0\r\n"}
_WHITESPACE = re.compile(r"[\0 \t\r\n]")
_PIECE_OF_A_RECORD = re.compile(
    r"://|\\r\\n|[ \t][-\[](?:\s|\d|$)|^-\s|\s\[|[/:]\d++\s|\d\.\d{3}\s|(?<!\S)(?:GET|POST|HEAD|CONNECT)\s",
    re.ASCII,
)
_HEADER_BLOCK = re.compile(r" \[((?:[^\[\]]*\\r\\n)?)\] \[")


class LineFormat(Protocol):
    def read(self, line: str, whole: bool) -> tuple[str, Request] | None:
        """The format's name and the line's record. A line that is not `whole` may have lost its end."""

    def glued_at(self, line: str) -> int | None:
        """Where a record starts behind a torn one, if that is certain."""


def latest_time() -> float:
    return max(time.time(), _CLOCK_IS_PAST) + _FUTURE_SLACK


def decode(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    # Translating the clean lines too would double the time of `train`, with one bad line in a thousand.
    lines = text.split("\n")
    return "\n".join(s if s.isascii() else s.translate(_BYTE_SPELLINGS) for s in lines)


def _text(value: str | None) -> str | None:
    if not value or value == "-":
        return None
    return (value if value.isprintable() else value.translate(_BREAKS))[:LONGEST_FIELD]


@lru_cache(maxsize=1 << 14)
def user_name(logged: str | None) -> str | None:
    return None if logged == '""' else _text(logged and login(logged))  # Apache's empty name


def without_login(url: str) -> str:
    return (_USERINFO.sub(r"\1", url) or "-") if "@" in url else url


def _number(value: str | None, limit: int) -> int | None:
    if value and len(value) < 20 and value.isascii() and value.isdigit() and (number := int(value)) < limit:
        return number
    return None


def checked_request(
    time: float | None,
    address: str | None,
    status: str | None,
    method: str | None,
    url: str,
    *,
    elapsed_ms: str | None = None,
    result: str | None = None,
    size: str | None = None,
    user: str | None = None,
    hierarchy: str | None = None,
    content_type: str | None = None,
    headers: Mapping[str, str | None],
    forwarded: str | None = None,
) -> Request | None:
    """A Request from the text of its fields, or None if the time, status, URL or user cannot be right."""
    code = 0 if status == "-" else _number(status, 1000)
    if time is None or not EARLIEST_TIME <= time <= latest_time() or code is None:
        return None
    if not url or len(url) > LONGEST_URL or _WHITESPACE.search(url):
        return None
    # A user name may hold spaces, so it is where the rest of a spliced record ends up.
    if (
        user
        and user != "-"
        and (" " in user or "\t" in user or "://" in user)
        and _PIECE_OF_A_RECORD.search(user)
    ):
        return None
    return Request(
        time,
        _number(elapsed_ms, _LONGEST_TRANSFER_MS),
        client_address(_text(address) or "-"),
        _text(result),
        code,
        _number(size, 10**15),
        None if method == "NONE" else _text(method),
        without_login(url),
        user_name(user),
        _text(hierarchy),
        _text(content_type and content_type.partition(";")[0].strip()),
        served=served_from(_text(result), _text(hierarchy)),
        aborted=was_aborted(_text(result)),
        forwarded=_text(client_address(_text(forwarded) or "-")),
        **{name: _header_value(value) for name, value in headers.items()},
    )


def _header_value(text: str | None) -> str | None:
    if text is None or len(text) > LONGEST_FIELD or not (text.isascii() and text.isprintable()):
        return None
    return "" if text == "-" else text


def logged_headers(trailer: str) -> dict[str, str]:
    """The few headers that are taken from what log_mime_hdrs appends to a line."""
    block = _HEADER_BLOCK.search(trailer)
    if not block:
        return {}
    lines = [line.partition(":") for line in block[1].split("\\r\\n")]
    return {
        field: ", ".join(unquote(value.strip()) for name, _, value in lines if name.lower() == header)
        for field, header in HEADERS.items()
    }
