"""Warming a real Squid, for real clients."""

import json
import subprocess
import sys

import pytest

from prefetchd.sandbox.site import Reply, visit
from tests.support.locks import POM, SITEMAP
from tests.support.package_cache import package_cache
from tests.support.processes import wait_for
from tests.support.registries import FILES, MAVEN, NPM, PYPI
from tests.support.runners import Runner
from tests.support.watching import StatusPort

_QUIET = "--no-audit", "--no-fund", "--no-update-notifier"


@pytest.fixture
def cache(cli):
    with package_cache(cli) as cache:
        yield cache


def runner_of(cli, cache):
    return Runner(cli.directory, cache.folder / "runner", cache.ca)


def assert_warm_fetches_what_is_used(cli, cache, arguments, install, count):
    """On an emptied cache. The client then needs nothing from the origin."""
    cache.squid.stop()
    cache.squid.start()
    cache.origin.seen.clear()
    cli.run("warm", *arguments)
    fetched = [seen.path for seen in cache.origin.seen]
    install()
    assert [seen.path for seen in cache.origin.seen] == fetched
    assert len(fetched) == count


@pytest.mark.parametrize(("options", "count"), [([], 4), (["--omit-lockfile-registry-resolved"], 8)])
def test_npm_ci(cli, cache, options, count):
    runner, registry = runner_of(cli, cache), cache.origin.url("/", NPM)
    runner.npm(registry, *options)

    def install():
        runner.run("npm", "ci", *_QUIET, f"--registry={registry}", "--cache=new")

    arguments = runner.home / "package-lock.json", "--index", registry
    assert_warm_fetches_what_is_used(cli, cache, arguments, install, count)


def test_uv_sync(cli, cache):
    runner, options = (
        runner_of(cli, cache),
        ["--no-cache", "--default-index", cache.origin.url("/simple", PYPI)],
    )
    (runner.home / "pyproject.toml").write_text('[project]\nname="a"\nversion="1"\ndependencies=["package0"]')
    runner.run("uv", "lock", *options)

    def install():
        runner.run("uv", "sync", "--locked", *options)

    assert_warm_fetches_what_is_used(cli, cache, [runner.home / "uv.lock"], install, 4)


@pytest.mark.parametrize("installer", ["pip", "uv"])
def test_an_unpinned_requirement_is_walked_with_its_installers_headers(cli, cache, installer):
    runner, index = runner_of(cli, cache), cache.origin.url("/simple/", PYPI)
    (cli.directory / "requirements.txt").write_text("package0\n")
    arguments = "requirements.txt", "--index", index, "--installer", installer
    assert_warm_fetches_what_is_used(cli, cache, arguments, lambda: getattr(runner, installer)(index), 12)


def test_pip_reads_no_metadata_files_when_it_checks_hashes(cli, cache):
    runner, index = runner_of(cli, cache), cache.origin.url("/simple/", PYPI)
    (runner.home / "wanted.in").write_text("package0")
    options = "--no-cache", "--generate-hashes", "--emit-index-url", "--default-index", index
    runner.run("uv", "pip", "compile", *options, "wanted.in", "-o", "requirements.txt")

    def install():
        pip = sys.executable, "-m", "pip", "install", "--disable-pip-version-check"
        runner.run(*pip, "-t", "got", "-r", "requirements.txt")

    assert_warm_fetches_what_is_used(cli, cache, [runner.home / "requirements.txt"], install, 8)


def test_a_wheel_named_by_its_url_leads_to_its_dependencies_also_from_a_runner(cli, cache):
    wheel = next(path for path in cache.origin.pages if path.endswith("package0-1.0-py3-none-any.whl"))
    text = f"-i {cache.origin.url('/simple', PYPI)}\npackage0 @ {cache.origin.url(wheel, FILES)}#sha256=0"
    cli.run("warm", "-", "--proxy", f"http://127.0.0.1:{cache.port}", input=text)
    assert sum(seen.path.endswith(".whl") for seen in cache.origin.seen) == 4


def test_an_index_that_squid_does_not_keep_is_still_followed(cli, squid, site):
    cli.beside(squid)
    page = b"<!DOCTYPE html><a href='/files/a-1.0.tar.gz'>a</a>" + b" " * 1_000_000
    site.pages["/simple/a/"] = Reply(page)
    assert "/simple/a/" in cli.run("warm", "-", "--index", site.url("/simple"), input="a", code=1).stderr
    assert visit(squid.port, site.url("/files/a-1.0.tar.gz")).hit


def test_a_pom_is_walked_with_its_checksums(cli, cache):
    report = json.loads(
        cli.run("warm", "-", "--index", cache.origin.url("/maven2", MAVEN), "--json", input=POM).stdout
    )
    assert [each["cached"] for each in report["objects"]] == ["fresh"] * 16
    cache.origin.seen.clear()
    runner_of(cli, cache).maven(cache.origin.url("/maven2", MAVEN))
    assert all("plexus-utils" in seen.path for seen in cache.origin.seen)


def test_a_constraint_binds_a_dependency_and_what_cannot_be_resolved_is_named(cli, cache):
    (cli.directory / "limits.txt").write_text("package2<1\n")
    index = cache.origin.url("/simple/", PYPI)
    done = cli.run("warm", "-", "--index", index, input="package0\n-c limits.txt\nunknown\n", code=1)
    assert "standard input: package2\n" in done.stderr
    assert f"answered 404\n  standard input: {index}unknown/" in done.stderr
    assert sum(seen.path.endswith(".whl") for seen in cache.origin.seen) == 3


def test_it_says_what_is_not_in_the_cache_and_why(cli, squid, site):
    cli.beside(squid)
    site.pages = {
        "/private": Reply(headers={"Cache-Control": "no-store"}),
        "/gone": Reply(status=410),
        "/large": Reply(bytes(5_000_000)),
    }
    urls = "".join(f"{site.url(path)}\n" for path in ("/good", *site.pages, "/logout"))
    report = json.loads(cli.run("warm", "-", "--json", input=urls, code=1).stdout)
    causes = {each["entry"].rpartition("/")[2]: each["why"] for each in report["missing"]}
    expected = {"private": "not keep", "gone": "410", "large": "keep", "logout": "action"}
    assert causes.keys() == expected.keys()
    assert all(words in causes[name] for name, words in expected.items()), causes
    assert visit(squid.port, site.url("/good")).hit
    assert site.count("/logout") == 0
    assert "/private" in cli.run("warm", "-", "--quiet", input=urls, code=1).stderr


def test_credentials_are_neither_sent_nor_printed(cli, squid, site):
    cli.beside(squid)
    with_login = site.url("/a/-/a-1.0.0.tgz").replace("//", "//user:sec@ret@", 1)
    sources = with_login, site.url("/b/-/b-1.0.0.tgz?key=secret"), "git+https://secret@origin.test/c.git"
    sources += (with_login.replace("sec@ret", "sec/ret"),)
    packages = {f"node_modules/p{number}": {"resolved": url} for number, url in enumerate(sources)}
    (cli.directory / "package-lock.json").write_text(json.dumps({"lockfileVersion": 3, "packages": packages}))
    (cli.directory / "requirements.txt").write_text(f"-i {with_login.partition('/a/')[0]}/simple\nd\n")
    cli.configure(guard={"block_queries": False})
    for flags in ([], ["--json"], ["--dry-run"]):
        done = cli.run("warm", "package-lock.json", "requirements.txt", *flags, code=1)
        assert "p2" in done.stdout
        assert not any(part in done.stdout + done.stderr for part in ("secret", "sec@", "ret@", "user:"))
    assert {seen.path for seen in site.seen} == {"/a/-/a-1.0.0.tgz", "/simple/d/"}
    assert not any("Authorization" in seen.headers for seen in site.seen)


def test_a_sitemap_index_leads_to_the_pages_of_its_own_host(cli, squid, site):
    cli.beside(squid)
    site.pages["/map.xml"] = Reply(SITEMAP.replace("http://www.origin.test/a", site.url("/a")).encode())
    index = f"<sitemapindex><sitemap><loc>{site.url('/map.xml')}</loc></sitemap></sitemapindex>"
    assert "other hosts" in cli.run("warm", "-", input=index, code=1).stderr
    assert [seen.path for seen in site.seen] == ["/map.xml", "/a"]


@pytest.mark.parametrize("own_address", [{}, {"source_address": "127.0.0.2"}], ids=["journal", "address"])
def test_status_credits_the_hits(cli, squid, site, own_address):
    cli.beside(squid)
    StatusPort(cli)
    cli.configure(squid=own_address, prefetch={"strategy": "budget"})
    cli.start()
    cli.run("warm", "-", input="\n".join(site.url(f"/{name}") for name in "abc"))
    assert all(visit(squid.port, site.url(f"/{name}"), "127.0.0.9").hit for name in "ab")
    wait_for(lambda: cli.json("status")["totals"].get("sources.warm.used") == 2, "both hits")


def test_a_dry_run_sends_nothing(cli, squid, site):
    cli.beside(squid)
    done = cli.run("warm", "-", "--dry-run", input=site.url("/a"))
    assert done.stdout == f"{site.url('/a')}\nWould fetch 1 object.\n"
    assert squid.access_log.read_text() == ""


def test_several_run_at_once_with_no_config_and_leave_nothing_behind(cli, squid, site):
    cli.config.write_text("")
    site.default = Reply(delay=0.5)
    (cli.directory / "urls").write_text("\n".join(urls := [site.url(f"/{name}") for name in "abc"]))
    before, command = set(cli.directory.iterdir()), cli.command("warm", "urls", "--proxy", squid.url)
    running = [subprocess.Popen(command, cwd=cli.directory, env=cli.environ) for _ in range(3)]
    assert [process.wait(60) for process in running] == [0] * 3
    assert all(visit(squid.port, url).hit for url in urls)
    assert set(cli.directory.iterdir()) == before


@pytest.mark.parametrize("flag", ["--python", "--platform", "--index", "--proxy"])
def test_a_wrong_flag_is_named(cli, flag):
    assert flag in cli.run("warm", "-", flag, "ftp://x", input="", code=2).stderr
