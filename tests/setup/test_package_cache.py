"""What `setup` writes, in a real Squid, with the real clients."""

import re
import ssl
import subprocess
import threading

import pytest

from prefetchd.sandbox.site import Reply, visit
from tests.support.package_cache import package_cache
from tests.support.processes import Cli, wait_for
from tests.support.registries import DEBIAN, MAVEN, NPM, PYPI, UNRELATED
from tests.support.runners import Runner

JOBS = {
    "pip": lambda runner, origin: runner.pip(origin.url("/simple/", PYPI)),
    "uv": lambda runner, origin: runner.uv(origin.url("/simple/", PYPI)),
    "npm": lambda runner, origin: runner.npm(origin.url("/", NPM)),
    "apt": lambda runner, origin: runner.apt(origin.url("/debian", DEBIAN), *origin.names),
    "maven": lambda runner, origin: runner.maven(origin.url("/maven2", MAVEN)),
}


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    with package_cache(Cli(tmp_path_factory.mktemp("cli"))) as cache:
        yield cache


def runner_of(cache, directory):
    return Runner(directory, cache.folder / "runner", cache.folder / "runner/ca.crt")


@pytest.mark.parametrize("job", JOBS)
def test_a_second_runner_gets_its_packages_from_the_cache(cache, tmp_path, job):
    origin = cache.origin
    assert JOBS[job](runner_of(cache, tmp_path), origin) == origin.names
    origin.seen.clear()
    assert JOBS[job](runner_of(cache, tmp_path), origin) == origin.names
    # apt's lists are never served stale.
    assert [seen.path for seen in origin.seen if not seen.path.startswith("/debian/./")] == []


@pytest.mark.parametrize("job", ["pip", "npm"])
def test_the_daemon_gets_ahead_of_a_new_job_inside_https(cli, tmp_path, job):
    with package_cache(cli, packages=25, delay=0.15) as cache:
        cli.configure(prefetch={"strategy": "budget"}, squid={"source_address": "127.0.0.2"})
        cli.start()
        assert JOBS[job](runner_of(cache, tmp_path), cache.origin) == sorted(cache.origin.names)
        lines = cache.squid.access_log.read_text()
    assert re.search(r"127.0.0.1 TCP_MEM_HIT/200 \d+ GET https://", lines)


def test_apts_requests_reach_the_origin_side_by_side(cli, tmp_path):
    together = threading.Barrier(2, timeout=20)
    with package_cache(cli) as cache:
        origin = cache.origin
        # apt may send its first request alone, to learn that the server keeps the connection open.
        for path in [path for path in origin.pages if path.endswith(".deb")][-2:]:
            body = origin.pages[path].body
            headers = {"Content-Length": str(len(body))}
            origin.pages[path] = Reply(lambda body=body: together.wait() * [] + [body], headers=headers)
        assert JOBS["apt"](runner_of(cache, tmp_path), origin) == origin.names


def test_other_hosts_stay_tunnels(cache):
    with pytest.raises(ssl.SSLCertVerificationError):
        cache.get(UNRELATED, "/")
    assert cache.get(UNRELATED, "/account", trusting=cache.origin_ca).status == 404
    wait_for(
        lambda: re.search(rf"TCP_TUNNEL/200 \d+ CONNECT {UNRELATED}", cache.squid.access_log.read_text())
    )
    assert "/account" not in cache.squid.access_log.read_text()


def test_an_origin_that_squid_does_not_trust_is_not_passed_off_as_trusted(cli):
    with package_cache(cli, trusts_origin=False) as cache:
        assert cache.get(PYPI, "/simple/package0/").status == 503
        assert cache.origin.seen == []


def test_it_lets_no_client_in(cli):
    with package_cache(cli, "http_access deny all") as cache:
        assert cache.get(PYPI, "/simple/package0/").status == 403


@pytest.mark.parametrize(
    ("path", "control", "trips"),
    [
        ("/maven2/a/b/1.2/b-1.2.jar", "no-cache", 1),
        ("/maven2/a/b/1.2/b-1.2-sources.jar.sha1", "no-cache", 1),
        ("/maven2/a/b/1.3-SNAPSHOT/b-1.3-SNAPSHOT.jar", "no-cache", 2),
        ("/maven2/a/b/1.3-SNAPSHOT/b-1.3-20240101.120000-1.pom", "no-cache", 2),
        ("/maven2/a/b2/maven-metadata.xml", "no-cache", 2),
        ("/maven2/a/b2/maven-metadata.xml.sha1", "no-cache", 2),
        ("/tools/latest.jar", "no-cache", 2),
        ("/files/tool-latest.tar.gz", "", 2),
        ("/files/tool-1.2.tar.gz", "", 1),
        ("/simple/unstated/", "max-age=0", 2),
    ],
)
def test_only_released_files_are_kept_when_the_origin_names_no_lifetime(cache, path, control, trips):
    cache.origin.pages[path] = Reply(headers={"ETag": '"1"'})
    for _ in range(2):
        cache.get(MAVEN, path, **({"Cache_Control": control} if control else {}))
    assert cache.origin.count(path) == trips


@pytest.mark.parametrize("path", ["/maven2/c/maven-metadata.xml", "/maven2/c/1-SNAPSHOT/c.jar", "/simple/c/"])
def test_what_changes_is_never_served_past_its_time(cache, path):
    old = {"Last-Modified": "Mon, 01 Jan 2001 00:00:00 GMT"}
    for headers in (old, old | {"Cache-Control": "max-age=600", "Age": "601"}):
        cache.origin.pages[path] = Reply(headers=headers)
        before = cache.origin.count(path)
        cache.get(MAVEN, path)
        cache.get(MAVEN, path)
        assert cache.origin.count(path) == before + 2


def test_maven_3_9_which_adds_no_store_gets_what_we_fetched(cache):
    cache.origin.pages[path := "/maven2/d/e/2.0/e-2.0.pom"] = Reply(headers={"ETag": '"1"'})
    cache.get(MAVEN, path)
    cache.get(MAVEN, path, Cache_Control="no-cache, no-store", Pragma="no-cache")
    assert cache.origin.count(path) == 1


def test_the_patterns_leave_other_hosts_alone(cache, site):
    path = f"/{MAVEN}/a/1.2/a-1.2.jar"
    for _ in range(2):
        visit(cache.port, site.url(path), headers={"Cache-Control": "no-cache"})
    assert site.count(path) == 2


def test_a_large_file_is_kept(cache):
    cache.origin.pages["/large.whl"] = Reply(bytes(6 << 20))
    cache.get(PYPI, "/large.whl")
    cache.get(PYPI, "/large.whl")
    assert cache.origin.count("/large.whl") == 1


def test_squid_has_no_complaint_but_that_http_is_overruled(cache):
    done = subprocess.run(cache.squid.command("-k", "parse"), capture_output=True, text=True, check=True)
    complaints = re.findall(r".*(?:WARNING|ERROR).*", done.stderr)
    assert [line for line in complaints if "violates HTTP" not in line] == []
