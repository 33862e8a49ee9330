import socket
import time

import pytest

from prefetchd.config import Settings
from prefetchd.logs.formats import EXTENDED_FORMAT, EXTENDED_SQUID_CONF, Parser
from prefetchd.model import UsageError
from prefetchd.predict.guard import Guard
from prefetchd.sandbox.site import Reply, Site
from prefetchd.sandbox.squid import Squid
from tests.support.processes import wait_for

BASE = "%ts.%03tu %>a %rm %>Hs "
PATHS = [b"/plain", b"/q?a=1&b=%2F", b"/~%7E\"\\n[x]|{^`',;%20\xc3\xa9", b"/\xe9", b"/" + b"long" * 30]
# Each of these keeps every URL exactly.
EXACT = [
    EXTENDED_FORMAT,
    *(BASE + f"%{quoting}>ru" for quoting in "'\"[#/"),
    BASE + '"%>ru" %ru',
    BASE + "[%>ru] %>ru",
    BASE + "%#200>ru %#-200>ru.",
    '{"t":"%{%FT%T}tg.%03tu","ip":"%>a","ua":"%{User-Agent}>h","m":"%rm","url":"%>ru","s":%>Hs,"n":%<st}',
    "%tS|%tr|%>a|%Ss|%rm|%'>ru|%03>Hs|%ssl::>sni|%err_code|100%%",
    "%{%d.%m.%y}tl,%{%r %z}tl,%>a,%rm,%'>ru,%>Hs",
    '%>a - %[un [%tl] "%rm %>ru HTTP/%rv" %>Hs %<st "%{Referer}>h" "%{User-Agent}>h" %Ss:%Sh',
    "%ts%03tu\t%-20>a\t%/{User-Agent}>h\t%http::rm\t%#>ru\t%5Hs",
    "%{%c}tg %>a:%>p %'{User-Agent}>h %rm %'>ru %>Hs",
    "%ts.%.6tu %.3tr %>A %>rm %>rs://%>rd:%>rP%#>rp %>Hs",
]
LOSSY = [BASE + "%>ru", BASE + "%#.60>ru x", BASE + "%.60ru"]
WITH_HEADERS = [
    BASE + f"%ru %{quoting}{{Accept-Encoding}}>h|%{quoting}{{accept}}>h|%{quoting}{{Range}}>h"
    for quoting in ("", "'", '"', "[", "#", "/")
]
BUILT_IN = ["squid", "common", "combined"]
LOGS = [*EXACT, *LOSSY, *WITH_HEADERS, *BUILT_IN]


def ask(port, target, host="origin.test"):
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(
            b"GET %s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\nAccept-Encoding: gzip, br;q=0.5\r\n"
            b'Accept: a/b; v="1", */*\r\nRange: bytes=0-\r\n'
            b'User-Agent: A/1 "b" [c] \\ 5%%\r\nCookie: SECRET\r\n\r\n' % (target, host.encode())
        )
        while connection.recv(65536):
            pass


def lines_of(path, count):
    wait_for(lambda: path.read_bytes().count(b"\n") >= count)
    return path.read_bytes()


@pytest.fixture(scope="module")
def written():
    """The URLs asked for, and what a real Squid logged of them in each format."""
    config = "log_mime_hdrs on\nstrip_query_terms off\n"
    for number, logformat in enumerate(LOGS):
        name = logformat if logformat in BUILT_IN else f"f{number}"
        config += "" if logformat in BUILT_IN else f"logformat {name} {logformat}\n"
        config += f"access_log stdio:{{directory}}/{number}.log {name}\n"
    with Site(Reply(headers={"Content-Type": "text/html; charset=utf-8"})) as site, Squid(config) as squid:
        urls = [site.url("").encode() + path for path in PATHS]
        for url in urls:
            ask(squid.port, url)
        logs = {name: lines_of(squid.directory / f"{n}.log", len(urls)) for n, name in enumerate(LOGS)}
    return [url.replace(b"\xe9", "\ufffdE9".encode()).decode() for url in urls], logs


@pytest.mark.parametrize("logformat", EXACT + BUILT_IN)
def test_what_squid_wrote_is_read_back_exactly(written, logformat):
    urls, logs = written
    requests = Parser(logformat).parse(logs[logformat])
    assert [request.url for request in requests] == urls
    for request, native in zip(requests, Parser().parse(logs["squid"]), strict=True):
        assert request.learnable
        assert request.time == pytest.approx(native.time, abs=1 if request.time % 1 == 0 else 0.003)
        assert request.address == native.address or "%>A" in logformat
        assert "SECRET" not in repr(request)


@pytest.mark.parametrize("logformat", LOSSY)
def test_a_url_that_squid_cut_or_escaped_for_good_is_never_fetchable(written, logformat):
    urls, logs = written
    guard = Guard(Settings())
    fetchable = {r.url for r in Parser(logformat).parse(logs[logformat]) if not guard.refusal_by_text(r.url)}
    assert set(urls[:2]) <= fetchable < set(urls)


@pytest.mark.parametrize("logformat", [*WITH_HEADERS, *BUILT_IN, EXTENDED_FORMAT])
def test_the_clients_headers_are_read_back_exactly(written, logformat):
    requests = Parser("auto" if logformat == EXTENDED_FORMAT else logformat).parse(written[1][logformat])
    sent = ("gzip, br;q=0.5", 'a/b; v="1", */*', "bytes=0-")
    assert [(r.accept_encoding, r.accept, r.range) for r in requests] == [sent] * len(PATHS)


def test_the_extended_format_is_detected_and_keeps_queries_but_no_login(site):
    with Squid(EXTENDED_SQUID_CONF, log_format="prefetchd") as squid:
        ask(squid.port, site.url("/q?a=~1", "pat:SECRET@Origin.Test").encode())
        log = lines_of(squid.access_log, 1)
    parser = Parser()
    (request,) = parser.parse(log)
    assert (request.url, request.accept_encoding) == (site.url("/q?a=~1"), "gzip, br;q=0.5")
    assert parser.format_name == "extended"
    assert Parser(EXTENDED_SQUID_CONF).parse(log) == [request]


def test_the_extended_format_logs_whole_urls_on_a_reverse_proxy(site):
    with Squid(
        f"{EXTENDED_SQUID_CONF}\nalways_direct allow all",
        log_format="prefetchd",
        port_options="accel allow-direct",
    ) as squid:
        ask(squid.port, b"/q?a=1", f"origin.test:{site.port}")
        (request,) = Parser().parse(lines_of(squid.access_log, 1))
    assert (request.status, request.url) == (200, site.url("/q?a=1"))


def test_a_line_that_squid_cut_at_8_kb_yields_no_url(site):
    with Squid(f"logformat cut {BASE}%ru", log_format="cut") as squid:
        for path in ("/" + "a" * 8160, "/next"):
            ask(squid.port, site.url(path).encode())
        urls = [request.url for request in Parser(BASE + "%ru").parse(lines_of(squid.access_log, 2))]
    assert urls in ([site.url("/next")], [site.url("/" + "a" * 8160), site.url("/next")])  # Squid 6 cuts none


@pytest.mark.parametrize(
    ("logformat", "complaint"),
    [
        ("%>a %rm %ru %>Hs", "lacks the time"),
        ("%{%H:%M:%S}tl %>a %rm %ru %>Hs", "lacks the time"),
        ("%ts %rm %ru %>Hs", "lacks the client"),
        ("%ts %>a %ru %<Hs", r"lacks the method \(%rm\) and the status"),
        ("%ts %>a %rm %rp %>Hs", r"lacks the URL \(%ru\)"),
        ("%ts %>a %rm %ru%>Hs", "where the URL ends"),
        (BASE + "%ru %zz", "%zz is no logformat code"),
        (BASE + "%ru %", "% is no logformat code"),
        (BASE + "%ru %{%Q}tl", "%Q is not known"),
        (BASE + "%ru " * 2000, "at most 4096"),
    ],
)
def test_a_logformat_that_cannot_serve_is_refused_with_the_reason(logformat, complaint):
    with pytest.raises(UsageError, match=complaint):
        Parser(logformat)


@pytest.mark.parametrize(
    "pasted",
    [
        "logformat x \\\n  %ts %>a \\\r\n\t%rm %>Hs %ru",
        "logformat x %ts %>a %rm\n    %>Hs %ru\n",
        "# ours\nlogformat x %ts %>a %rm %>\\\n  Hs %ru\naccess_log stdio:/x.log x\n",
    ],
)
def test_a_logformat_may_be_pasted_over_several_lines(pasted):
    assert [r.url for r in Parser(pasted).parse(b"1700000000 ::1 GET 200 http://a/\n")] == ["http://a/"]


def test_a_url_that_could_end_at_two_separators_is_not_guessed():
    parser = Parser("%ts,%>a,%rm,%>Hs,%ru,%un")
    log = b"1700000000,::1,GET,200,http://example.com/a,b,pat\n1700000000,::1,GET,200,http://example.com/c,pat\n"
    assert [(r.url, r.user) for r in parser.parse(log)] == [("http://example.com/c", "pat")]


def test_a_local_time_without_a_zone_is_this_machines(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        (request,) = Parser("%{%F %T}tl %>a %rm %>Hs %ru").parse(
            b"2023-11-14 17:13:33 ::1 GET 200 http://a/\n"
        )
    time.tzset()
    assert request.time == 1700000013


@pytest.mark.timeout(30)
def test_many_fields_of_free_text_do_not_make_matching_explode():
    parser = Parser(BASE + "%ru" + " %note" * 40 + " %<st")
    assert parser.parse(b"1700000000.000 ::1 GET 200 http://a/" + b" x" * 4000 + b"\n") == []
    parser = Parser('%>a %[ui %[un [%tl] "%rm %ru HTTP/%rv" %>Hs')
    assert (
        parser.parse(b'::1 - - [14/Nov/2023:17:13:33 -0500] "GET http://a/' + b" x" * 100_000 + b"\n") == []
    )
