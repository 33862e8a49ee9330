"""deploy/mirror/squid.conf with the real clients, which are given no CA and no proxy."""

import re
from contextlib import contextmanager
from pathlib import Path

import pytest

from prefetchd.logs.formats import EXTENDED_SQUID_CONF
from prefetchd.sandbox.squid import Squid, free_port
from tests.support.registries import FILES, NPM, Registries, origin_certificate
from tests.support.runners import Runner

EXAMPLE = (Path(__file__).parents[2] / "deploy/mirror/squid.conf").read_text()


@contextmanager
def mirrored(**registries):
    """The clients cannot look up a name of ours, so the mirror goes by its address."""
    squid, port = Squid(EXTENDED_SQUID_CONF, log_format="prefetchd", hosts=[NPM]), free_port()
    origin = Registries(pem := origin_certificate(squid.directory), **registries)
    text = EXAMPLE.replace("npm.mirror.test", "127.0.0.1").replace(r"[^/]*\.mirror\.test", "127.0.0.1")
    text = text.replace("http_port 8080", "http_port 127.0.0.1:8080").replace("8080", str(port))
    text = text.replace("parent 443", f"parent {origin.port}").replace(" tls ", f" tls tls-cafile={pem} ")
    squid.config.write_text(f"{text}acl sandbox_sites dstdomain -n 127.0.0.1\n{squid.config.read_text()}")
    with origin, squid:
        yield squid, origin, f"http://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def mirror():
    with mirrored() as (_, origin, url):
        yield origin, url


@pytest.mark.parametrize(
    "job",
    [
        pytest.param(lambda runner, url, _: runner.npm(url, "--replace-registry-host=always"), id="npm"),
        pytest.param(lambda runner, url, names: runner.apt(f"{url}/debian", *names), id="apt"),
        pytest.param(lambda runner, url, _: runner.maven(f"{url}/maven2"), id="maven"),
    ],
)
def test_a_second_runner_gets_its_packages_from_the_cache(mirror, tmp_path, job):
    origin, url = mirror
    assert job(Runner(tmp_path), url, origin.names) == origin.names
    assert {seen.headers["Host"] for seen in origin.seen} == {NPM}
    origin.seen.clear()
    assert job(Runner(tmp_path), url, origin.names) == origin.names
    assert [seen.path for seen in origin.seen if not seen.path.startswith("/debian/./")] == []


@pytest.mark.parametrize("client", [Runner.pip, Runner.uv])
def test_python_files_come_through_the_mirror_only_if_the_links_are_relative(mirror, tmp_path, client):
    origin, url = mirror
    for path in [path for path in origin.pages if path.startswith("/simple/")]:
        page = origin.pages[path]
        relative = re.sub(rb"https://[^/]+", b"", page.body)
        origin.pages[f"/relative{path}"] = type(page)(relative, headers=page.headers)
    assert client(Runner(tmp_path), f"{url}/relative/simple/") == origin.names
    # The usual links name the files' own host. A dead proxy for https shows that the client goes there.
    runner = Runner(
        tmp_path, prefix=["env", f"https_proxy=http://127.0.0.1:{free_port()}", "UV_HTTP_RETRIES=0"]
    )
    with pytest.raises(AssertionError, match=FILES):
        client(runner, f"{url}/simple/")


def test_the_daemon_gets_ahead_of_a_new_job_through_the_mirror(cli, tmp_path):
    with mirrored(packages=40, delay=0.15) as (squid, origin, url):
        cli.beside(squid)
        # The mirror is on loopback only here.
        cli.configure(prefetch={"strategy": "budget"}, guard={"block_local": False})
        cli.configure(squid={"source_address": "127.0.0.2"})
        cli.start()
        assert Runner(tmp_path).npm(url, "--replace-registry-host=always") == sorted(origin.names)
        lines = squid.access_log.read_text()
    assert re.search(r"127.0.0.1 TCP_MEM_HIT/200 \d+ GET \S+/package\d+ ", lines)
