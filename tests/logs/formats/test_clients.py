"""Who the client is."""

import pytest

from prefetchd.logs.formats import Parser
from tests.support.logs import T0, line

URL = "http://example.com/"
COMMON = f'{{}} - {{}} [14/Nov/2023:17:13:33 -0500] "GET {URL} HTTP/1.1" 200 640\n'
NATIVE_FORMAT = "%ts.%03tu %6tr {} %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt"


def only(text, *arguments, **options):
    (request,) = Parser(*arguments, **options).parse(text.encode())
    return request


@pytest.mark.parametrize(
    ("logged", "address"),
    [
        ("192.0.2.10:40000", "192.0.2.10"),
        ("[2001:db8::1]:443", "2001:db8::1"),
        ("2001:db8::1:40000", "2001:db8::1"),
        ("2001:DB8:0:0:0:0:0:1:4000", "2001:db8::1"),
        ("2001:db8::1:4000", "2001:db8::1:4000"),
        ("::ffff:192.0.2.10", "192.0.2.10"),
        ("desk.example.net:40000", "desk.example.net"),
        ("192.0.2.10,%2010.0.0.7", "192.0.2.10"),
        ("192.0.2.10:5000, 10.0.0.7, ::1", "192.0.2.10"),
        ("unknown,192.0.2.10", "192.0.2.10"),
    ],
)
def test_an_address_has_one_spelling_in_every_format(logged, address):
    native = line(T0, URL, logged)
    assert only(native).address == only(COMMON.format(logged, "-")).address == address
    for code in ["%{X-Forwarded-For}>h", *["%>a"] * ("," not in logged)]:
        request = only(native.replace("\n", " .\n"), NATIVE_FORMAT.format(code) + " .")
        assert request.address == address


@pytest.mark.parametrize(
    ("logged", "user"),
    [
        (r"CORP\\sam", r"CORP\sam"),
        (r"CORP\sam", r"CORP\sam"),
        ("CORP%5csam", r"CORP\sam"),
        (r"CORP\x5Csam", r"CORP\sam"),
        (r"CORP\\nina%20r", r"CORP\nina r"),
        ("j%c3%bcrgen", "jürgen"),
        ("j%fcrgen", "j%fcrgen"),
        ("100%25", "100%"),
    ],
)
def test_a_login_is_read_as_its_owner_types_it(logged, user):
    native = line(T0, URL, user=logged)
    assert only(native).user == only(COMMON.format("::1", logged)).user == user
    assert only(native, NATIVE_FORMAT.format("%>a")).user == user


@pytest.mark.parametrize(
    ("text", "log_format"),
    [
        (line(T0, URL, "10.0.0.2 192.0.2.10, 10.0.0.7", user="pat"), "auto"),
        (line(T0, URL, "10.0.0.2 192.0.2.10", user="pat"), NATIVE_FORMAT.format("%>a %{x-real-ip}>ha")),
        (
            line(T0, URL, "10.0.0.2 proto=http;for=%22192.0.2.10:5%22", user="pat"),
            NATIVE_FORMAT.format("%>a %{Forwarded}>h"),
        ),
        (COMMON.format("10.0.0.2 192.0.2.10", "pat"), "auto"),
        (COMMON.format("[steam] 10.0.0.2 / 192.0.2.10", "pat"), "auto"),
        (COMMON.format("10.0.0.2", "pat").replace("\n", ' "-" "curl" "192.0.2.10, 10.0.0.7"\n'), "auto"),
    ],
)
def test_the_setting_chooses_the_client(text, log_format):
    clients = [only(text, log_format, client=choice).client for choice in ("user", "address", "forwarded")]
    assert clients == ["pat", "10.0.0.2", "192.0.2.10"]


def test_a_request_that_was_not_forwarded_keeps_its_address():
    assert only(line(T0, URL, "127.0.0.2 -"), client="forwarded").address == "127.0.0.2"
