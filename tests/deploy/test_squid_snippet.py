"""deploy/squid/ in a private Squid, where Debian's squid.conf would include it."""

import http.client
import ipaddress
import re
import subprocess
import threading
from contextlib import closing
from pathlib import Path

import pytest

from prefetchd.doctor.proxy import PROBE_HOST
from prefetchd.sandbox.site import Reply
from prefetchd.sandbox.squid import Squid
from tests.support.lab import Lab
from tests.support.processes import wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
CONF_D = {path.name: path.read_text() for path in (DEPLOY / "squid").iterdir()}


def included(files):
    return "".join(files[name] for name in sorted(files)).replace("/var/log/squid", "{directory}")


SNIPPET = included(CONF_D)
# The test site is on loopback, so here it stands for the Internet.
SNIPPET_BUT_LOOPBACK = SNIPPET.replace("dst 127.0.0.0/8 ", "dst ")
US = "127.0.0.2"


def debian_squid(snippet):
    squid = Squid(
        f"acl sandbox_sites dstdomain -n 127.0.0.1 {PROBE_HOST}\n"
        f"{snippet}\nhttp_access allow localhost\nhttp_access deny all"
    )
    # Debian's has no access_log line.
    squid.config.write_text(re.sub(r"access_log stdio:\S*/access.log.*", "", squid.config.read_text()))
    return squid


def ask(squid, method, url, client=US, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", squid.port, 30, (client, 0))) as proxy:
        proxy.request(method, url, headers=headers)
        return proxy.getresponse().status


def test_squid_parses_the_snippets_without_a_warning():
    with debian_squid(SNIPPET) as squid:
        with squid.config.open("a") as config:
            config.write(f"acl localnet src 10.0.0.0/8\n{(DEPLOY / 'docker/users.conf').read_text()}")
        done = subprocess.run(squid.command("-k", "parse"), capture_output=True, text=True)
    assert done.returncode == 0
    assert "http_access allow prefetchd" in done.stderr
    assert not re.search("WARNING|ERROR", done.stderr), done.stderr


def test_loopback_is_barred_to_us_by_name_and_by_address(site):
    with debian_squid(SNIPPET) as squid:
        for host in ("origin.test", "127.0.0.1"):
            assert ask(squid, "GET", site.url("/", host)) == 403
            assert ask(squid, "GET", site.url("/", host), "127.0.0.1") == 200


def test_the_same_rule_lists_the_link_local_networks():
    barred = map(ipaddress.ip_network, re.search(r"acl prefetchd_local dst (.*)", SNIPPET)[1].split())
    assert {str(network) for network in barred if network.is_link_local} == {"169.254.0.0/16", "fe80::/10"}


def test_we_may_get_and_head_and_nothing_else_and_nobody_else_gains(site):
    with debian_squid(SNIPPET_BUT_LOOPBACK) as squid:
        assert [ask(squid, method, site.url("/")) for method in ("GET", "HEAD")] == [200, 200]
        assert {ask(squid, method, site.url("/")) for method in ("POST", "PUT", "DELETE")} == {403}
        assert ask(squid, "CONNECT", f"origin.test:{site.port}") == 403
        assert ask(squid, "GET", site.url("/"), "127.0.0.3") == 403


def test_the_manager_is_barred_by_the_snippet_itself(site):
    squid = debian_squid(SNIPPET_BUT_LOOPBACK)
    squid.config.write_text(squid.config.read_text().replace("http_access deny manager\n", ""))
    with squid:
        assert ask(squid, "GET", site.url("/squid-internal-mgr/menu"), "127.0.0.1") != 403
        assert ask(squid, "GET", site.url("/squid-internal-mgr/menu")) == 403


def test_users_cannot_reach_the_status_port_though_debians_file_lets_them_in(site):
    lan = "127.0.0.7"
    snippet = included(CONF_D | {"debian.conf": f"acl localnet src {lan}\nhttp_access allow localnet\n"})
    for port, status in ((9315, 200), (site.port, 403)):
        with debian_squid(snippet.replace("port 9315", f"port {port}")) as squid:
            assert ask(squid, "GET", site.url("/"), lan) == status


def test_our_log_has_the_query_and_the_headers_and_squids_own_goes_on(site):
    with debian_squid(SNIPPET) as squid:
        ask(squid, "GET", site.url("/?q=~1"), "127.0.0.1", Accept="text/html", Range="bytes=0-")
        logs = squid.access_log, squid.directory / "prefetchd.log"
        wait_for(lambda: all(log.exists() and log.read_text().endswith("\n") for log in logs))
        [native], [ours] = (log.read_text().splitlines() for log in logs)
    assert ours == native.replace("/?", "/?q=~1") + ' ae="identity" accept="text/html" range="bytes=0-"'


def test_doctor_finds_us_let_in_and_confined(cli):
    with debian_squid(SNIPPET) as squid:
        cli.beside(squid)
        cli.configure(squid={"source_address": US, "access_log": str(squid.directory / "prefetchd.log")})
        levels = {check["check"]: check["level"] for check in cli.json("doctor")["checks"]}
    assert levels["access"] == levels["privilege"] == levels["own_lines"] == "ok"


def test_the_daemon_needs_no_more_than_the_snippet_gives(cli, site):
    with debian_squid(SNIPPET_BUT_LOOPBACK) as squid:
        lab = Lab(cli, squid, site)
        cli.configure(squid={"source_address": US, "access_log": str(squid.directory / "prefetchd.log")})
        lab.teach(["/a", "/b"])
        cli.start()
        lab.visit("/a", "127.0.0.1")
        lab.wait_for_line("/b")
        assert lab.visit("/b", "127.0.0.1").hit


@pytest.mark.parametrize(("snippet", "status"), [(SNIPPET, 206), (SNIPPET.replace("range_offset", "#"), 200)])
def test_a_range_of_a_file_that_is_arriving_is_answered_as_a_range_only_with_the_snippet(
    site, snippet, status
):
    rest_may_come = threading.Event()

    def body():
        yield bytes(50_000)
        rest_may_come.wait(30)
        yield bytes(50_000)

    site.default = Reply(body, headers={"Cache-Control": "max-age=600", "Content-Length": "100000"})
    with (
        debian_squid(snippet) as squid,
        closing(http.client.HTTPConnection("127.0.0.1", squid.port)) as first,
    ):
        first.request("GET", site.url("/file"))
        first.getresponse().read(1)
        assert ask(squid, "GET", site.url("/file"), "127.0.0.1", Range="bytes=100-199") == status
        rest_may_come.set()
    assert site.count("/file") == 1


def test_a_range_that_misses_still_costs_only_that_range(site):
    with debian_squid(SNIPPET) as squid:
        ask(squid, "GET", site.url("/file"), "127.0.0.1", Range="bytes=1-2")
    assert [seen.headers.get("Range") for seen in site.seen] == ["bytes=1-2"]
