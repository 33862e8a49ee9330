"""The figures of benchmarks.clients are only as true as its origin."""

import gzip
import http.client
import socket
import ssl
from contextlib import closing

import pytest

from benchmarks.clients.catalog import Catalog
from benchmarks.clients.certificates import certificates
from benchmarks.clients.origin import INSTANT, Origin

FILE = bytes(range(256)) * 4000
PAGE, DOCUMENT = b"<p>one</p>", b'{"one": 1}'


@pytest.fixture(scope="module")
def running():
    with Origin(ports=(0, 0)) as origin:
        yield origin


@pytest.fixture
def catalog(tmp_path):
    catalog = Catalog(tmp_path)
    catalog.add("http://origin.test/a+b.deb", FILE)
    catalog.add_index("http://origin.test/index", {"text/html": PAGE, "application/json": DOCUMENT}, 60)
    return catalog


@pytest.fixture
def origin(running, catalog):
    running.publish(catalog.resources)
    running.set_link(INSTANT)
    return running


def get(origin, path, most=None, **headers):
    with closing(http.client.HTTPConnection(origin.address, origin.port, timeout=30)) as connection:
        sent = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("GET", path, headers={"Host": "origin.test", **sent})
        with connection.getresponse() as reply:
            return reply.status, reply.headers, reply.read(most)


@pytest.mark.parametrize(
    ("asked", "status", "said", "body"),
    [
        ("bytes=0-", 206, "bytes 0-1023999/1024000", FILE),
        ("bytes=10-19", 206, "bytes 10-19/1024000", FILE[10:20]),
        ("bytes=-5", 206, "bytes 1023995-1023999/1024000", FILE[-5:]),
        ("bytes=1024000-", 416, "bytes */1024000", b""),
    ],
    ids=["whole", "part", "end", "beyond"],
)
def test_ranges(origin, asked, status, said, body):
    got, headers, received = get(origin, "/a%2bb.deb?v=1", Range=asked)
    assert (got, headers["Content-Range"], received) == (status, said, body)


def test_an_index_varies_by_both_headers_and_a_file_by_neither(origin):
    _, plain, page = get(origin, "/index", Accept="*/*")
    _, zipped, document = get(
        origin, "/index", Accept="application/json, text/html;q=0.1", Accept_Encoding="gzip"
    )
    assert (page, gzip.decompress(document)) == (PAGE, DOCUMENT)
    assert plain["Vary"] == zipped["Vary"] == "Accept, Accept-Encoding"
    assert plain["ETag"] != zipped["ETag"]
    _, headers, body = get(origin, "/a+b.deb", Accept_Encoding="gzip")
    assert (headers["Vary"], body) == (None, FILE)


def test_validators_hold_until_the_body_changes(origin, catalog):
    _, headers, _ = get(origin, "/index")
    conditions = [{"If_None_Match": headers["ETag"]}, {"If_Modified_Since": headers["Last-Modified"]}]
    assert [get(origin, "/index", **each)[0] for each in conditions] == [304, 304]
    catalog.add_index("http://origin.test/index", {"text/html": b"<p>two</p>"}, 60)
    origin.publish(catalog.resources)
    assert [get(origin, "/index", **each)[2] for each in conditions] == [b"<p>two</p>"] * 2


def test_it_counts_requests_and_the_bytes_of_bodies(origin):
    before = origin.counts_at_rest(0.02)
    get(origin, "/a+b.deb", Range="bytes=0-99")
    get(origin, "/index", If_None_Match=get(origin, "/index")[1]["ETag"])
    missing = get(origin, "/gone")[2]
    after = origin.counts_at_rest(0.02)
    counted = {name: after[name] - before[name] for name in after}
    assert counted == {
        "requests": 4,
        "bytes": 100 + len(PAGE + missing),
        "not_found": 1,
        "refused": 0,
        "open": 0,
    }


def test_it_refuses_what_is_beyond_its_limit_of_requests(origin):
    origin.set_link(INSTANT._replace(most_requests=2))
    before = origin.counts()["refused"]
    statuses = [get(origin, "/index")[0] for _ in range(20)]
    assert statuses.count(429) == origin.counts()["refused"] - before > 0


def test_a_registry_is_on_https_alone_and_sends_its_own_headers(origin, catalog):
    catalog.add("https://npm.origin.test/a.tgz", 70_000, headers={"Set-Cookie": "a=b"})
    origin.publish(catalog.resources)
    assert get(origin, "/a.tgz", Host="npm.origin.test")[0] == 404
    tls = ssl.create_default_context(cafile=certificates() / "ca.crt")
    with closing(http.client.HTTPConnection("npm.origin.test")) as connection:
        plain = socket.create_connection((origin.address, origin.tls_port))
        connection.sock = tls.wrap_socket(plain, server_hostname="npm.origin.test")
        connection.request("GET", "/a.tgz")
        reply = connection.getresponse()
        assert (reply.status, reply.headers["Set-Cookie"], len(reply.read())) == (200, "a=b", 70_000)


@pytest.mark.parametrize("limit", ["rate", "total_rate"])
def test_it_stops_sending_when_the_peer_has_gone(origin, limit):
    origin.set_link(INSTANT._replace(**{limit: 100_000}))
    before = origin.counts_at_rest(0.02)
    get(origin, "/a+b.deb", most=10)
    assert 10 <= origin.counts_at_rest(0.02)["bytes"] - before["bytes"] < len(FILE) / 2
