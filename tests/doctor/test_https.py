"""`doctor` and `inspect` beside a Squid that bumps some hosts, or none."""

import json
import ssl

import pytest

from prefetchd.sandbox.squid import Squid
from tests.support.logs import line
from tests.support.package_cache import package_cache
from tests.support.processes import wait_for
from tests.support.registries import NPM, PYPI, UNRELATED, Registries, origin_certificate

PAGE = "/simple/package0/"


def doctor(cli, url, code=0):
    report = json.loads(cli.run("doctor", "--json", url, code=code).stdout)
    return {check["check"]: check for check in report["checks"]}


def test_a_squid_that_bumps_nothing_is_not_ready(cli):
    squid = Squid("tls_outgoing_options cafile={directory}/origin.pem")
    with Registries(origin_certificate(squid.directory)) as origin, squid:
        cli.beside(squid)
        checks = doctor(cli, origin.url(PAGE), code=1)
    assert checks["https"]["level"] == "fail"
    assert "prefetchd setup --install origin.test" in checks["https"]["cure"]


def test_a_bumped_host_passes_on_the_port_of_setup_and_a_spliced_one_fails(cli):
    with package_cache(cli) as cache:
        checks = doctor(cli, cache.origin.url(PAGE, PYPI))
        assert (checks["https"]["level"], cache.origin.count(PAGE)) == ("ok", 1)
        assert str(cache.port) in checks["https"]["message"]
        assert checks["ranges"]["level"] == "ok"
        # The page varies by Accept, and the log has that header already.
        assert checks["prefetch"]["level"] == "ok"
        assert "prefetchd.conf" not in checks["prefetch"]["cure"]
        spliced = doctor(cli, cache.origin.url(PAGE, UNRELATED), code=1)["https"]
        assert spliced["level"] == "fail"
        assert {PYPI, NPM, UNRELATED} < set(spliced["cure"].replace("`", " ").split())
        assert cli.json("inspect")["rejected_hosts"] == []


def test_a_file_that_only_setup_would_have_kept_gets_one_cure(cli):
    with package_cache(cli) as cache:
        pom = cache.origin.url("/maven2/test/origin/package1/1.0/package1-1.0.pom", UNRELATED)
        checks = doctor(cli, pom, code=1)
    assert [name for name, check in checks.items() if check["level"] == "fail"] == ["https"]


def test_the_proof_asks_for_an_index_page_as_clients_ask_for_the_others(cli):
    with package_cache(cli) as cache:
        cache.get(PYPI, "/simple/package1/", Accept="text/x-pip")
        wait_for(lambda: "x-pip" in cache.squid.access_log.read_text())
        doctor(cli, cache.origin.url(PAGE, PYPI))
        cache.get(PYPI, PAGE, Accept="text/x-pip")
        assert cache.origin.count(PAGE) == 1


def test_clients_that_use_the_wrong_port_are_noticed(cli):
    with package_cache(cli) as cache:
        with cache.squid.access_log.open("a") as log:
            log.write(line(1e9, f"{PYPI}:443", method="CONNECT", tag="TCP_TUNNEL/200"))
        found = doctor(cli, cache.origin.url(PAGE, PYPI))["https"]
    assert (found["level"], found["cure"]) == ("warn", f"Point the clients at port {cache.port}.")


def test_a_refused_connect_is_not_taken_for_bumping(cli):
    with package_cache(cli, "http_access deny CONNECT") as cache:
        assert doctor(cli, cache.origin.url(PAGE, UNRELATED))["https"]["level"] == "warn"


def test_an_untrusted_origin_is_named_as_the_cause(cli):
    with package_cache(cli, trusts_origin=False) as cache:
        checks = doctor(cli, cache.origin.url(PAGE, PYPI), code=1)
    assert "SELF_SIGNED" in checks["prefetch"]["message"]
    assert "tls_outgoing_options" in checks["prefetch"]["cure"]
    assert checks["https"]["level"] == "ok"


def test_clients_that_reject_the_ca_are_noticed_until_they_accept_it(cli):
    with package_cache(cli) as cache:
        cache.get(NPM, "/package0")
        for _ in range(3):
            with pytest.raises(ssl.SSLCertVerificationError):
                cache.get(PYPI, PAGE, trusting=cache.origin_ca)
        wait_for(lambda: cache.squid.access_log.read_text().count(f"CONNECT {PYPI}") == 3)
        result = cli.json("inspect")
        assert result["rejected_hosts"] == [{"host": PYPI, "clients": 1, "connections": 3}]
        assert "reject Squid's CA" in result["advice"]["bumped"]
        assert "reject Squid's CA" in result["verdict"]
        assert doctor(cli, cache.origin.url(PAGE, NPM))["client_trust"]
        cache.get(PYPI, PAGE)
        wait_for(lambda: not cli.json("inspect")["rejected_hosts"])
