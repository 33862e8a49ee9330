"""What must hold for any input. The fuzzers and the property tests share these."""

import re
import time
from dataclasses import astuple

from prefetchd.logs.formats import EXTENDED_FORMAT, Parser
from prefetchd.logs.streams import LineBuffer
from prefetchd.model import Request, UsageError

NATIVE = (
    b"1700000000.120      7 192.0.2.10 TCP_MISS/200 1530 GET http://example.com/a - HIER_DIRECT/::1 text/css"
)
COMMON = b'192.0.2.10 - pat doe [14/Nov/2023:17:13:33 -0500] "GET http://example.com/y HTTP/1.1" 200 640'
HEADERS = rb" [Cookie: s=1\r\nAccept-Encoding: gzip\r\n] [HTTP/1.1 200 OK\r\n\r\n]"
SEED_LINES = [
    NATIVE,
    NATIVE + HEADERS,
    NATIVE + b' ae="gzip, br" accept="text/css,*/*;q=0.1" range="bytes=0-"',
    NATIVE + b' ae="gzip, br"',
    NATIVE.replace(b"//", b"//pat:pw@"),
    NATIVE[:70] + NATIVE,
    NATIVE[:70] + b"\0" + NATIVE,
    b"<166>Nov 14 22:13:32 gw (squid-1)[4100]: " + NATIVE,
    b"<166>1 2023-11-14T22:13:32Z gw squid 41 - - " + COMMON,
    b"squid_1  | " + NATIVE.replace(b"192.0.2.10", b"[2001:db8::1]:4000 192.0.2.7,%20::1"),
    b'{"log":"' + NATIVE.replace(b" - ", rb" CORP\\\\pat%20doe ") + rb'\n","stream":"stdout"}',
    b'a.example:443 ::1 - - [2023-11-14T17:13:33.5 CET] "GET /y HTTP/2" 200 6 "-" "curl" HIT "192.0.2.7"',
    COMMON + b" TCP_MISS:HIER_DIRECT" + HEADERS,
    COMMON + b' "http://example.com/" "Mozilla" TCP_HIT:HIER_NONE',
    b"pf1 1700000000.120 1 ::1 3128 - TCP_MISS 200 HIER_NONE 4 GET http://example.com/%7E - - gzip"
    + b" -" * 9,
]
SEED_FORMATS = [
    EXTENDED_FORMAT.encode() + b"\n" + SEED_LINES[2],
    b'%>a %[ui %[un [%tl] "%rm %ru HTTP/%rv" %>Hs %<st\n' + COMMON,
    b"%ts.%03tu|%>a|%Ss|%>Hs|%rm|%#.99>ru\n1700000015.000|192.0.2.10|TCP_MISS|200|GET|http://example.com/p",
    b'{"t":"%{%FT%T%z}tg","c":"%>a","m":"%rm","u":"%ru","s":%>Hs}\n'
    b'{"t":"2023-11-14T22:13:34+0000","c":"::1","m":"GET","u":"http://example.com/\\"","s":200}',
    b"%tS %.3tr %-9>a %/un %rm %>rs://%>rd:%>rP%>rp %Hs %{Accept-Encoding}>h\n"
    b'1700000000.120 2.574 ::1       "pat doe" GET http://example.com:80/a 200 gzip,%20br',
]


def check_request(request: Request) -> None:
    assert 750_000_000 <= request.time < max(time.time(), 1.8e9) + 100 * 86400
    assert 0 <= request.status < 1000
    assert all(0 <= (number or 0) < 2**63 for number in (request.elapsed_ms, request.size))
    for text in astuple(request):
        if isinstance(text, str):
            text.encode()
            assert not re.search("[\0\r\n]", text)
    assert 0 < len(request.url) <= 8192
    assert " " not in request.url
    assert not re.match("https?://[^/?#]*@", request.url, re.IGNORECASE)


def check_lines(data: bytes, log_format: str = "auto") -> None:
    parser = Parser(log_format)
    requests = parser.parse(data)
    assert len(requests) == parser.lines - parser.malformed
    assert parser.diagnosis().isprintable()
    for request in requests:
        check_request(request)

    piecewise, buffer, step = Parser(log_format), LineBuffer(), len(data) % 61 + 1
    blocks = [buffer.feed(data[start : start + step]) for start in range(0, len(data), step)]
    assert [request for block in [*blocks, buffer.flush()] for request in piecewise.parse(block)] == requests
    assert (piecewise.lines, piecewise.malformed) == (parser.lines, parser.malformed)

    if log_format == "auto":
        # An indent keeps a line off the fast path, which must not change what it says.
        assert Parser().parse(b" " + data.replace(b"\n", b"\n ")) == requests
        assert Parser().parse(data + b"\n" + NATIVE + b"\n")[-1].url == "http://example.com/a"


def check_logformat(data: bytes) -> None:
    """The first line is a logformat string, and the rest a log."""
    logformat, _, lines = data.partition(b"\n")
    try:
        Parser(text := logformat.decode(errors="replace"))
    except UsageError:
        return
    check_lines(lines, text)
