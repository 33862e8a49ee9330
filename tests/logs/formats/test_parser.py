"""Damage, and the account that is given of it."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzz.checks import SEED_LINES, check_lines
from prefetchd.columns import RequestColumns
from prefetchd.logs.formats import LONGEST_LINE, Parser
from prefetchd.model import UsageError

HEADERS = r" [Cookie: SECRET\r\nUser-Agent: UA/1 SECRET\r\n] [HTTP/1.1 200 OK\r\nSet-Cookie: SECRET\r\n\r]"
NATIVE = (
    "170000000{n}.120      7 192.0.2.{n} TCP_MISS/200 1530 GET {url} {user} HIER_DIRECT/198.51.100.5 text/css"
)
COMMON = '192.0.2.{n} - {user} [14/Nov/2023:22:13:2{n} +0000] "GET {url} HTTP/1.1" 200 640'
LAYOUTS = {
    "native": ("auto", NATIVE),
    "headers": ("auto", NATIVE + HEADERS),
    "extended": ("auto", NATIVE + ' ae="gzip, br" accept="*/*" range="-"'),
    "syslog": ("auto", "Nov 14 22:13:32 gw squid[41]: " + NATIVE),
    "compose": ("auto", "squid_1  | " + NATIVE),
    "common": ("auto", COMMON),
    "combined": ("auto", COMMON + ' "http://example.com/" "UA/1 (X11)" TCP_MISS:HIER_DIRECT'),
    "pf1": (
        "auto",
        "pf1 170000000{n}.120 7 192.0.2.{n} 3128 - TCP_MISS 200 HIER_NONE 4 GET {url}" + " -" * 12,
    ),
    "pipes": ("%ts.%03tu|%>a|%un|%>Hs|%rm|%ru", "170000000{n}.120|192.0.2.{n}|{user}|200|GET|{url}"),
    "spaces": ("%>a %un %ts %rm %ru %>Hs %mt", "192.0.2.{n} {user} 170000000{n} GET {url} 200 text/css"),
    "json": (
        '{"t":%ts,"c":"%>a","n":"%un","u":"%ru","m":"%rm","s":%>Hs}',
        '{{"t":170000000{n},"c":"192.0.2.{n}","n":"{user}","u":"{url}","m":"GET","s":200}}',
    ),
}
URLS = {n: f"http://example.com/page{n}/img{n}{n}" for n in (1, 2, 3)}


def records(layout, user="-"):
    return [LAYOUTS[layout][1].format(n=n, url=url, user=user).encode() for n, url in URLS.items()]


@pytest.mark.parametrize("user", ["-", "pat doe"])
@pytest.mark.parametrize("joint", [b"", b"\0", b"\0" * 99])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_record_torn_anywhere_yields_nothing_false_and_spares_the_next_line(layout, joint, user):
    first, second, third = records(layout, user)
    for cut in range(len(first) + 1):
        found = Parser(LAYOUTS[layout][0]).parse(first[:cut] + joint + second + b"\n" + third + b"\n")
        assert found[-1].url == URLS[3]
        for request in found:
            assert request.url == URLS[int(request.time) - 1700000000], first[:cut]
            assert "SECRET" not in repr(request)
        assert len(found) == 2 or not joint, first[:cut]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_half_written_last_line_yields_no_shortened_url(layout):
    record = records(layout)[0]
    for cut in range(len(record) + 1):
        assert [request.url for request in Parser(LAYOUTS[layout][0]).parse(record[:cut])] in ([], [URLS[1]])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_end_of_a_record_yields_nothing_false_and_shows_no_secret(layout):
    record = records(layout)[0]
    for cut in range(len(record)):
        parser = Parser(LAYOUTS[layout][0])
        assert [(int(r.time), r.url) for r in parser.parse(record[cut:] + b"\n")] in (
            [],
            [(1700000001, URLS[1])],
        )
        assert "SECRET" not in parser.diagnosis()


@pytest.mark.parametrize("layout", ["native", "headers", "common", "combined"])
def test_interleaved_records_yield_a_false_url_only_if_both_were_cut_at_their_urls(layout):
    first, second, _ = records(layout)
    start = first.index(b"http://")
    end = start + len(URLS[1])
    for cut in range(len(first)):
        for resume in range(cut % 3, len(second), 3):
            for request in Parser().parse(first[:cut] + second[resume:] + b"\n"):
                if request.learnable and request.url not in URLS.values():
                    # Then nothing in the line shows the seam.
                    assert start <= cut <= end, (first[:cut], second[resume:])
                    assert start <= resume <= end, (first[:cut], second[resume:])


@pytest.mark.parametrize("layout", ["native", "extended", "headers", "pf1", "json"])
def test_a_record_glued_to_a_cut_url_is_recovered(layout):
    first, second, _ = records(layout)
    parser = Parser(LAYOUTS[layout][0])
    assert [r.url for r in parser.parse(first[: first.index(b"/img")] + second + b"\n")] == [URLS[2]]
    assert (parser.lines, parser.malformed) == (2, 1)


def test_a_time_with_stray_digits_in_front_is_malformed():
    first, second, _ = records("native")
    parser = Parser()
    assert [r.url for r in parser.parse(b"17000" + first + b"\n" + second + b"\n")] == [URLS[2]]
    assert parser.malformed == 1


def test_a_client_cannot_write_a_record_into_the_log():
    forged = NATIVE.format(n=2, url="http://forged.example/", user="-")
    lines = [
        NATIVE.format(n=1, url=URLS[1], user="-") + rf" [X: {forged}\r\n] [HTTP/1.1 200 OK\r\n]",
        NATIVE.format(n=1, url=URLS[1], user=forged.split(" HIER")[0]).replace("MISS/200", "DENIED/407", 1),
        COMMON.format(n=1, url=URLS[1], user="-")
        + f' "-" "[14/Nov/2023:22:13:21 +0000] "{forged}" TCP_HIT:NONE',
        COMMON.format(n=1, url=URLS[1], user="-") + f' "-" "[14/Nov/2023:22:13:21 +0000] "{forged}"',
    ]
    assert {r.url for r in Parser().parse("".join(f"{line}\n" for line in lines).encode())} == {URLS[1]}


def test_formats_may_change_within_a_log():
    parser = Parser()
    names = ["native", "common", "extended", "native", "pf1", "combined"]
    assert len(parser.parse(b"\r\n\n".join(records(name)[0] for name in names) + b"\n")) == parser.lines == 6
    assert sorted(parser.format_name.split(" + ")) == ["combined", "common", "extended", "pf1", "squid"]


def test_lines_from_before_a_custom_logformat_are_still_read():
    parser = Parser(LAYOUTS["pipes"][0])
    assert len(parser.parse(records("native")[0] + b"\n" + records("pipes")[1] + b"\n")) == parser.lines == 2


def test_a_line_that_its_logformat_refuses_gets_no_second_reading():
    assert (
        Parser("%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %.20ru %un %Sh/%<a %mt").parse(
            records("native")[0] + b"\n"
        )
        == []
    )


def test_an_overlong_line_is_one_malformed_line():
    first, second, _ = records("native")
    parser = Parser()
    assert [r.url for r in parser.parse(first + b" x" * LONGEST_LINE + b"\n" + second)] == [URLS[2]]
    assert (parser.lines, parser.malformed) == (2, 1)


@pytest.mark.parametrize(
    ("text", "log_format", "cause"),
    [
        (b'{"@timestamp":"2023-11-14T22:13:34+0000","source":{"ip":"192.0.2.10"}}', "auto", "JSON"),
        (b"1700000015.000|192.0.2.10|TCP_MISS|200|GET|http://example.com/p", "auto", "logformat"),
        (b"1700000015.000 192.0.2.10 - http://example.com/p", "auto", "referrer"),
        (b'192.0.2.10 [14/Nov/2023:17:13:33 -0500] "Mozilla/5.0"', "auto", "useragent"),
        (b"2023/11/14 22:13:34 kid1| Starting Squid Cache", "auto", "cache.log"),
        (b"1700000015.000 RELEASE -1 FFFFFFFF 0B00 200 1700000015 -1 -1 text/html", "auto", "store.log"),
        (bytes(range(128, 256)), "auto", "binary"),
        (records("common")[0], "squid", "in the common format"),
        (records("json")[0], '{"time":%ts,"x":"%>a %rm %ru %>Hs"}', "do not fit squid.log_format"),
    ],
)
def test_a_log_in_which_nothing_parses_is_diagnosed(text, log_format, cause):
    parser = Parser(log_format)
    assert parser.parse((text + b"\n") * 1000) == []
    assert parser.malformed == 1000
    assert len(parser.examples) == 3
    assert cause in parser.diagnosis()


@pytest.mark.parametrize(
    "text",
    [
        "1700000015.000|GET|http://pat:hunter@example.com/p?k=hunter",
        "1700000015.000|pat|hunter|200",
        "GET http://hunter:123",
        '{"hunter hunter":"Basic hunter"}',
        "Cookie: 4242",
        "\x1b[2Jhunter" + "x " * 500,
    ],
)
def test_examples_are_short_and_hold_no_secret(text):
    parser = Parser()
    parser.parse(text.encode())
    (example,) = parser.examples
    assert example.isprintable()
    assert len(example) <= 160
    assert "hunter" not in example
    assert "4242" not in example


def test_an_unknown_format_name_is_refused():
    with pytest.raises(UsageError, match='"combined"'):
        Parser("apache")


pieces = st.tuples(st.sampled_from(SEED_LINES), st.integers(0, 200), st.integers(0, 200)).map(
    lambda cut: cut[0][cut[1] % 3 and cut[1] : cut[2]]
)


@given(st.lists(pieces | st.binary(max_size=4) | st.sampled_from([b"\n", b"\r\n", b"\0", *SEED_LINES])))
def test_any_bytes_give_sound_records_however_they_are_cut_into_blocks(parts):
    check_lines(b"".join(parts))


native_fields = (
    ["1700000000.123", "999999999.000", "100000000.000", "9999999999.999", "1700000000"],
    ["    12", "0", "-1", "007"],
    ["10.0.0.1", "10.0.0.1:4711", "-", "[::1]"],
    ["TCP_MISS/200", "TCP_MEM_HIT_ABORTED/206", "NONE_NONE/000", "TCP_MISS/2000"],
    ["512", "0", "9" * 15, "9" * 16],
    ["GET", "NONE", "CONNECT"],
    ["http://a.test/1.5", "http://pat:secret@a.test/@x", "a.test:443", "http://a.test/é"],
    ["-", "pat", "LAN\\\\pat", "pat%20o", '""', "two words"],
    ["HIER_DIRECT/192.0.2.1", "HIER_NONE/-", "TCP_MISS/200"],
    [
        "text/html",
        "-",
        "text/html;charset=x",
        '- ae="-"',
        '- ae="br" accept="*/*" range="-"',
        "a/b\r",
        "a/b c",
    ],
)


@given(st.lists(st.tuples(*map(st.sampled_from, native_fields)).map(" ".join), max_size=20))
def test_lines_read_together_give_what_they_give_one_by_one(lines):
    def none_is_usual(text):
        return RequestColumns.of([]), np.zeros(text.count("\n"), bool)

    block, together, singly = "".join(f"{line}\n" for line in lines).encode(), Parser(), Parser()
    with mock.patch("prefetchd.logs.formats.parser.read_usual", none_is_usual):
        expected = singly.parse_lines(block)
    assert together.parse_lines(block) == expected
    assert (together.lines, together.malformed) == (singly.lines, singly.malformed)
