import time
from dataclasses import replace

import pytest

from prefetchd.logs.formats import Parser
from prefetchd.model import Request, Served
from tests.support.logs import T0, line

HEAD = b"1700000000.120      7 192.0.2.10 TCP_MISS/200 1530 GET "
LINE = HEAD + b"http://example.com/a.css - HIER_DIRECT/198.51.100.5 text/css"
RECORD = Request(
    1700000000.12, 7, "192.0.2.10", "TCP_MISS", 200, 1530, "GET", "http://example.com/a.css", None,
    "HIER_DIRECT", "text/css", served=Served.ORIGIN,
)  # fmt: skip


def read(data):
    return Parser().parse(data + b"\n")


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        (b"      7", b" 1234567", {"elapsed_ms": 1234567}),
        (b"      7", b"    -31", {"elapsed_ms": None}),
        (b"      7", b" " + b"9" * 30, {"elapsed_ms": None}),
        (b"1530", b"9" * 5000, {"size": None}),
        (b"1530", b"-", {"size": None}),
        (b".120", b"", {"time": 1700000000}),
        (b".120", b".120345", {"time": 1700000000.120345}),
        (b"1700000000", b"804571200", {"time": 804571200.12}),
        (b" ", b"\t", {}),
        (b"192.0.2.10", b"2001:db8::1", {"address": "2001:db8::1"}),
        (b"192.0.2.10", b"desk-4.example.net", {"address": "desk-4.example.net"}),
        (
            b"TCP_MISS/200",
            b"ERR_CONNECT_FAIL/502",
            {"result": "ERR_CONNECT_FAIL", "status": 502, "served": Served.OTHER},
        ),
        (
            b"TCP_MISS/200 1530 GET",
            b"NONE/000 0 NONE",
            {"result": "NONE", "status": 0, "size": 0, "method": None, "served": Served.OTHER},
        ),
        (b"GET", b"-", {"method": None}),
        (b"GET", b"\x16\x03\xfe[\x85", {"method": "\x16\x03\ufffdFE[\ufffd85"}),
        (b"http://example.com/a.css", b"example.com:443", {"url": "example.com:443"}),
        (b"http://example.com/a.css", b"error:invalid-request", {"url": "error:invalid-request"}),
        (b"a.css", b"\xc3\xa9\xe9", {"url": "http://example.com/é\ufffdE9"}),
        (b"a.css", "a\u2028\x85\xa0\x1c".encode(), {"url": "http://example.com/a\u2028\x85\xa0\x1c"}),
        (b"a.css", b"logo@2x.png?to=a@b", {"url": "http://example.com/logo@2x.png?to=a@b"}),
        (b"//", b"//pat:s3cr@t@", {}),
        (b" - ", b" pat doe ", {"user": "pat doe"}),
        (b" - ", b" CORP/pat ", {"user": "CORP/pat"}),
        (b" - ", b' "CORP\\pat@realm" ', {"user": '"CORP\\pat@realm"'}),
        (b"HIER_DIRECT/198.51.100.5", b"TIMEOUT_DIRECT/example.com", {"hierarchy": "TIMEOUT_DIRECT"}),
        (b"HIER_DIRECT/198.51.100.5", b"-/-", {"hierarchy": None}),
        (b"text/css", b"-", {"content_type": None}),
        (b" text/css", b"", {"content_type": None}),
        (b"text/css", b"text/css; charset=utf-8", {}),
        (b"text/css", b'text/css DEFAULT_CASE_11 <IW_comp,5.0,"-"> "Mozilla/5.0 (X11)"', {}),
        (b"text/css", b"text/css\r", {}),
        (b"text/css", rb'text/css "Host: example.com\r\n"', {}),
        (b"text/css", b'text/css ae="gzip, br"', {"accept_encoding": "gzip, br"}),
        (b"text/css", b'text/css ae="-"', {"accept_encoding": ""}),
        (b"text/css", b'text/css ae="gzip, b', {}),
        (
            b"text/css",
            b'text/css ae="-" accept="*/*" range="bytes=0-"',
            {"accept_encoding": "", "accept": "*/*", "range": "bytes=0-"},
        ),
        (
            b"text/css",
            rb'text/css ae="br" accept="a/b; v=\"1\"" range="-"',
            {"accept_encoding": "br", "accept": 'a/b; v="1"', "range": ""},
        ),
        (
            b"text/css",
            b'text/css ae="br" accept="*/*" range="byt',
            {"accept_encoding": "br", "accept": "*/*"},
        ),
        (b"TCP_MISS", b"TCP_MISS_ABORTED", {"result": "TCP_MISS_ABORTED", "aborted": True}),
        (b"1700", b"\xef\xbb\xbf1700", {}),
    ],
)
def test_a_variation_changes_only_its_own_field(old, new, changes):
    assert read(LINE.replace(old, new)) == [replace(RECORD, **changes)]


@pytest.mark.parametrize(
    ("tag", "asked", "learnable", "in_parts", "size"),
    [
        ("TCP_MISS/200", "-", True, False, 1000),
        ("TCP_IMS_HIT/304", "-", True, False, None),
        ("TCP_MISS/206", "bytes=0-", True, False, 1000),
        ("TCP_MISS_ABORTED/206", "bytes=0-", True, False, None),
        ("TCP_MISS_TIMEDOUT/200", "-", True, False, None),
        ("TCP_MISS/206", "bytes=0-999", False, True, None),
        ("TCP_MISS/206", "bytes=0-,5-", False, True, None),
        ("TCP_MISS/206", None, False, True, None),
    ],
)
def test_only_a_range_known_to_be_whole_is_learned(tag, asked, learnable, in_parts, size):
    extension = f' ae="-" accept="*/*" range="{asked}"' if asked else ""
    (request,) = read((line(T0, "http://example.com/", tag=tag).rstrip() + extension).encode())
    assert (request.learnable, request.in_parts, request.object_size) == (learnable, in_parts, size)


def test_hits_without_a_peer_are_read():
    (hit,) = read(line(T0, "http://example.com/", tag="TCP_MEM_HIT/200").encode())
    assert hit.learnable
    assert hit.served is Served.CACHE


@pytest.mark.parametrize(
    ("headers", "encoding"),
    [
        (rb"Cookie: s=SECRET\r\naccept-encoding: gzip\r\nAccept-Encoding: br\r\n", "gzip, br"),
        (rb"Cookie: SECRET\\r\\nAccept-Encoding: SECRET\r\nX-Accept-Encoding: SECRET\r\n", ""),
        (b"", ""),
    ],
)
def test_of_logged_headers_no_secret_is_kept(headers, encoding):
    logged = LINE + b" [" + headers + rb"] [HTTP/1.1 200 OK\r\nAccept-Encoding: SECRET\r\n\r]"
    assert read(logged) == [replace(RECORD, accept_encoding=encoding, accept="", range="")]


@pytest.mark.parametrize(
    "prefix",
    [
        b"<166>Nov 14 22:13:32 gw.example.com (squid-1)[4100]: ",
        b"Nov  4 22:13:32 gw squid: ",
        b"Nov 14 22:13:32 (squid-1): ",
        b"2023-11-14T22:13:32.120456+01:00 gw squid[4100]: ",
        b"<166>1 2023-11-14T22:13:32Z gw squid 4100 - - ",
        b'<166>1 2023-11-14T22:13:32Z gw squid 4100 - [meta sequenceId="7"] ',
        b"2023-11-14T22:13:32.120456789Z stdout F ",
        b"2023-11-14T22:13:32.120456789Z ",
        b"<166>squid: ",
        b"gw squid[4100]: ",
        b"Tue Nov 14 22:13:32 2023 daemon.info squid[4100]: ",
    ],
)
def test_every_built_in_format_is_read_behind_a_syslog_prefix(prefix):
    common = b'2001:db8:: - - [14/Nov/2023:17:13:33 -0500] "GET http://example.com/y HTTP/1.1" 200 640'
    for record in (LINE, common, common + b' "-" "curl: x" TCP_MISS:HIER_DIRECT'):
        assert read(prefix + record) == read(record) != []


@pytest.mark.parametrize(
    "stamp",
    [0, 17, 170_000_000, 4_102_444_800, 9_999_999_999, pytest.param(time.time() + 4e7, id="next year")],
)
def test_an_impossible_time_does_not_parse(stamp):
    parser = Parser()
    assert parser.parse(line(stamp, "http://example.com/").encode()) == []
    assert "clock" in parser.diagnosis()


def test_a_url_longer_than_squid_serves_does_not_parse():
    longest = "http://example.com/".ljust(8191, "a")
    assert [request.url for request in read((line(T0, longest) + line(T0, longest + "a")).encode())] == [
        longest
    ]


def test_a_url_logged_with_its_spaces_is_not_shortened():
    assert read(LINE.replace(b"a.css", b"my file.css")) == []
