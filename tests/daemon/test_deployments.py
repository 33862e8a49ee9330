"""The ways in which Squid is run."""

import http.client
import ssl
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from prefetchd.logs.formats import EXTENDED_SQUID_CONF
from prefetchd.sandbox.site import Reply, Site
from prefetchd.sandbox.squid import Squid
from tests.support.lab import USER, Lab
from tests.support.processes import wait_for


def test_debians_own_access_rules_let_us_in_while_users_share_our_address(cli, site):
    # Debian's file as it is, but for where it listens and writes. The sandbox's deny rules still come first.
    stock = Path("/etc/squid/squid.conf").read_text().splitlines()
    kept = [text for text in stock if text.startswith(("acl ", "http_access ", "refresh_pattern "))]
    assert "http_access deny all" in kept
    # Newer files bar loopback targets, which is where the test's origin has to be.
    with Squid("\n".join(text for text in kept if "to_localhost" not in text), log_module="daemon") as squid:
        lab = Lab(cli, squid, site)
        lab.teach(["/a", "/b"])
        daemon = cli.start()
        assert lab.visit("/a", USER).status == 403
        lab.visit("/a", "127.0.0.1")
        lab.wait_for_line("/b")
        assert lab.visit("/b", "127.0.0.1").hit
        lab.wait_for_line("/b", times=2)
        daemon.stop()
        assert (lab.stored("/a"), lab.stored("/b")) == (7, 7)


def test_a_reverse_proxy(cli, site):
    peer = f"cache_peer 127.0.0.1 parent {site.port} 0 no-query no-digest no-netdb-exchange originserver"
    with Squid(peer, port_options="accel") as squid:
        lab = Lab(cli, squid, site)
        host = f"www.origin.test:{squid.port}"
        lab.teach([f"http://{host}/a", f"http://{host}/b"])
        cli.start()

        def get(path):
            with closing(http.client.HTTPConnection("127.0.0.1", squid.port)) as connection:
                connection.request("GET", path, headers={"Host": host})
                return connection.getresponse().read()

        get("/a")
        lab.wait_for_line(f"http://{host}/b")
        get("/b")
        lab.wait_for_line(f"http://{host}/b", times=2)
        assert [fields[3] for fields in lab.logged(f"http://{host}/b")] == ["TCP_MISS/200", "TCP_MEM_HIT/200"]


def test_a_bumping_squid(cli):
    options = "ssl-bump tls-cert={directory}/site.pem generate-host-certificates=off"
    squid = Squid("ssl_bump bump all\ntls_outgoing_options cafile={directory}/site.pem", port_options=options)
    pem = squid.directory / "site.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=origin.test"
    request += " -addext subjectAltName=DNS:origin.test"
    subprocess.run([*request.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    pem.chmod(0o644)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(pem)
    with squid, Site(tls=server) as site:
        lab = Lab(cli, squid, site)
        lab.teach(["/a", "/b"])
        cli.start()

        def get(path):
            trust = ssl.create_default_context(cafile=pem)
            with closing(http.client.HTTPSConnection("127.0.0.1", squid.port, context=trust)) as connection:
                connection.set_tunnel("origin.test", site.port)
                connection.request("GET", path)
                assert connection.getresponse().read() == b"hello"

        get("/a")
        lab.wait_for_line("/b")
        get("/b")
        lab.wait_for_line("/b", times=2)
        assert [fields[3] for fields in lab.logged("/b")] == ["TCP_MISS/200", "TCP_MEM_HIT/200"]


@pytest.mark.parametrize("log_format", ["common", "combined"])
def test_our_lines_are_known_in_formats_with_whole_seconds(cli, site, log_format):
    with Squid(log_format=log_format) as squid:
        lab = Lab(cli, squid, site)
        lab.teach(["/a", "/b"])
        daemon = cli.start()
        lab.visit("/a", "127.0.0.1")
        get = f"GET {lab.url('/b')} "
        wait_for(lambda: get in squid.access_log.read_text(), "the prefetch")
        assert lab.visit("/b", "127.0.0.1").hit
        wait_for(lambda: squid.access_log.read_text().count(get) == 2, "the client's line")
        daemon.stop()
        assert lab.stored("/b") == 7


def test_the_extended_format_warms_the_variant_that_the_client_will_ask_for(cli, site):
    site.pages["/b"] = Reply(headers={"Cache-Control": "max-age=600", "Vary": "Accept-Encoding"})
    with Squid(EXTENDED_SQUID_CONF, log_format="prefetchd") as squid:
        lab = Lab(cli, squid, site)
        cli.configure(logging={"level": "debug"})
        lab.teach(["/a", "/b"])
        daemon = cli.start()
        for count, encodings in enumerate(["br", "gzip, deflate"], 1):
            lab.visit("/a", Accept_Encoding=encodings)
            daemon.wait_to_say("fetched: ", times=count)
            assert lab.visit("/b", Accept_Encoding=encodings).hit
