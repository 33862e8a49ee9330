import json

import pytest

from prefetchd.logs.formats import Parser

NATIVE = (
    "1700000000.120      7 192.0.2.10 TCP_MISS/200 1530 GET http://example.com/a&b - HIER_DIRECT/::1 text/css"
)
COMMON = '{} - pat doe [14/Nov/2023:17:13:33 -0500] "GET http://example.com/y HTTP/1.1" 200 640'
RECORDS = [
    ("auto", NATIVE),
    *(("auto", COMMON.format(client)) for client in ("192.0.2.10", "2001:db8::1", "desk.example.net")),
    ("%>a %ts %rm %ru %>Hs", "192.0.2.10 1700000000 GET http://example.com/ 200"),
]
PREFIXES = [
    "squid_1  | ",
    "proxy-squid-1  | 2023-11-14T22:13:32.120456789Z ",
    "\x1b[36msquid-1  | \x1b[0m",
    "squid.1.x7a9@node2    | ",
    "[pod/squid-5d9c/squid] ",
    "Nov 14 22:13:32 <local4.info> gw squid[41]: ",
    "Nov 14 22:13:32 10.0.0.1 local4.info (squid-1) ",
    "2023-11-14 22:13:32\tLocal4.Info\t10.0.0.1\tsquid: ",
    "2023/11/14 22:13:32 ",
    'time="2023-11-14T22:13:32Z" level=info ',
    "1700000012.123 gw squid: ",
    "1700000012.123456 gw squid[41]: ",
    "2023:11:14-22:13:32 gw squid[41]: ",
]


def read(log_format, text):
    parser = Parser(log_format)
    requests = parser.parse(f"{text}\n".encode())
    return requests, parser.lines, parser.malformed


@pytest.mark.parametrize("prefix", PREFIXES)
@pytest.mark.parametrize(("log_format", "record"), RECORDS)
def test_a_prefix_changes_nothing(prefix, log_format, record):
    (request,), *_ = read(log_format, record)
    assert read(log_format, prefix + record) == ([request], 1, 0)


@pytest.mark.parametrize("prefix", ["/var/log/squid/access.log.1:", "squid|", "<134>"])
@pytest.mark.parametrize(("log_format", "record"), RECORDS[:2])
def test_a_prefix_needs_no_space_before_a_time_or_an_ipv4_address(prefix, log_format, record):
    assert read(log_format, prefix + record) == read(log_format, record)


@pytest.mark.parametrize("key", ["log", "MESSAGE"])
@pytest.mark.parametrize(("log_format", "record"), RECORDS)
def test_a_line_is_read_inside_json(key, log_format, record):
    wrapped = json.dumps({"stream": "stdout", key: f"{record}\r\n"}).replace("&", r"\u0026")
    assert read(log_format, wrapped) == read(log_format, record)


@pytest.mark.parametrize(
    "text",
    [
        f'GET http://example.com/ "{NATIVE}"',
        f'192.0.2.9 "Mozilla {NATIVE}"',
        json.dumps({"agent": NATIVE}),
        json.dumps({"log": f"{NATIVE}\n{NATIVE}"}),
        '{"log":' + "[" * 100_000,
    ],
    ids=["url", "quoted", "other key", "two lines", "nested"],
)
def test_text_that_a_client_may_have_written_is_no_wrapper(text):
    assert read("auto", text)[0] == []


def test_squids_messages_do_not_hide_requests_in_an_unknown_format():
    parser = Parser()
    parser.parse(b"2023/11/14 22:13:34 kid1| Starting\n" * 9 + b"1700000015.000|::1|200|GET|http://a/\n")
    assert "squid.log_format" in parser.diagnosis()


@pytest.mark.parametrize("wrap", [str, "squid_1  | ".__add__, lambda line: json.dumps({"log": line})])
def test_squids_messages_among_the_requests_are_called_harmless(wrap):
    parser = Parser()
    lines = [
        "2023/11/14 22:13:34 kid1| Starting Squid Cache",
        "    current master transaction: master5",
        NATIVE,
    ]
    assert len(parser.parse("".join(f"{wrap(line)}\n" for line in lines).encode())) == 1
    assert "cache.log" in parser.diagnosis()
    assert "no harm" in parser.diagnosis()
