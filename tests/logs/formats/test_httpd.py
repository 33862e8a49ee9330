from dataclasses import replace

import pytest

from prefetchd.logs.formats import Parser
from prefetchd.model import Request, Served

LINE = b'192.0.2.10 - - [14/Nov/2023:17:13:33 -0500] "GET http://example.com/y HTTP/1.1" 200 640'
RECORD = Request(1700000013, None, "192.0.2.10", None, 200, 640, "GET", "http://example.com/y")
TAGGED = replace(RECORD, result="TCP_MISS", hierarchy="HIER_DIRECT", served=Served.ORIGIN)


@pytest.mark.parametrize(
    ("trailer", "name", "record"),
    [
        (b"", "common", RECORD),
        (b" TCP_MISS:HIER_DIRECT", "common", TAGGED),
        (b" TCP_MISS:HIER_DIRECT 17 extra", "common", TAGGED),
        (b' "-" "Mozilla/5.0"', "combined", RECORD),
        (b' "http://a/" "M "q" TCP_HIT:HIER_NONE [en]" TCP_MISS:HIER_DIRECT', "combined", TAGGED),
        (
            rb" TCP_MISS:HIER_DIRECT [Cookie: a\r\nAccept-Encoding: br\r\n] [HTTP/1.1 200 OK\r\n\r]",
            "common",
            replace(TAGGED, accept_encoding="br", accept="", range=""),
        ),
    ],
)
def test_the_tag_and_the_headers_are_optional(trailer, name, record):
    parser = Parser()
    assert parser.parse(LINE + trailer + b"\n") == [record]
    assert parser.format_name == name


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        (b"- - ", b"- pat doe ", {"user": "pat doe"}),
        (b"/y", b'/y"z"', {"url": 'http://example.com/y"z"'}),
        (b"HTTP/1.1", b"HTTP/2", {}),
        (b"17:13:33 -0500", b"18:43:33 -0330", {}),
        (b"14/Nov/2023:17:13:33 -0500", b"15/Nov/2023:03:58:33 +0545", {}),
        (b"640", b"-", {"size": None}),
        (b"- - ", b'- "" ', {}),
        (b'] "', b'] "a.example" "', {}),
        (b'] "', b'] a.example HIT "', {"result": "HIT", "served": Served.CACHE}),
        (b'" 200', b'" MISS 200', {"result": "MISS", "served": Served.ORIGIN}),
        (b"http://example.com/y HTTP/1.1", b"/y", {"url": "/y"}),
        (
            b'GET http://example.com/y HTTP/1.1" 200',
            rb'\x16\x03" 400',
            {"method": None, "url": "-", "status": 400},
        ),
        (
            b'GET http://example.com/y HTTP/1.1" 200',
            b'- error:invalid-request NONE/0.0" 0',
            {"method": None, "url": "error:invalid-request", "status": 0},
        ),
    ],
)
def test_a_variation_changes_only_its_own_field(old, new, changes):
    assert Parser("common").parse(LINE.replace(old, new) + b"\n") == [replace(RECORD, **changes)]


@pytest.mark.parametrize(
    ("old", "new"), [(b"14/Nov", b"31/Nov"), (b"Nov", b"Nix"), (b"2023", b"9999"), (b"-0500", b"-9900")]
)
def test_a_date_that_cannot_be_does_not_parse(old, new):
    assert Parser().parse(LINE.replace(old, new) + b"\n") == []


def web_server(start="192.0.2.10 - -", end='640 "-" "Hit/1.0 \\"miss\\""', **options):
    line = f'{start} [14/Nov/2023:17:13:33 -0500] "GET /y?a=1 HTTP/1.1" 200 {end}\n'
    (request,) = Parser(**options).parse(line.encode())
    return request


def test_a_path_gets_its_site_from_the_line_or_else_from_the_setting():
    assert not web_server().learnable
    assert web_server(site="https://a.example").url == "https://a.example/y?a=1"
    hosted = web_server("b.example:443 192.0.2.10 - -", site="https://a.example")
    assert (hosted.url, hosted.address) == ("https://b.example/y?a=1", "192.0.2.10")
    assert web_server("b.example:8080 ::1 - -").url == "http://b.example:8080/y?a=1"


def test_the_columns_of_nexus_are_told_from_apaches():
    request = web_server(end='- 1234 56 "Apache-Maven/3.9 (Java 17)" [qtp1-42]')
    assert (request.size, request.elapsed_ms) == (1234, 56)


@pytest.mark.parametrize(
    ("columns", "served"),
    [
        ({}, Served.OTHER),
        ({"start": "192.0.2.10 - HIT"}, Served.CACHE),
        ({"start": "192.0.2.10 - - - EXPIRED"}, Served.ORIGIN),
        ({"start": "192.0.2.10 MISS -"}, Served.ORIGIN),
        ({"end": '640 "-" "curl" "REVALIDATED" "a.example"'}, Served.REVALIDATED),
        ({"end": '640 "-" "curl" rt=0.004 cs=STALE'}, Served.CACHE),
        ({"end": '640 hit "-" "curl"'}, Served.CACHE),
        ({"end": '640 "-" "curl" hitmiss'}, Served.ORIGIN),
        ({"end": "640 cache miss: attempting entity save"}, Served.ORIGIN),
        ({"end": "640 TCP_MEM_HIT"}, Served.CACHE),
    ],
)
def test_a_cache_status_is_found_in_any_usual_column(columns, served):
    request = web_server(**columns)
    assert (request.served, request.client) == (served, "192.0.2.10")
