"""Warming when a package is not simply at its one index: tunnels, redirects, several indexes, modules."""

import json
import sys
from dataclasses import replace

import pytest

from prefetchd.sandbox.site import Reply, visit
from prefetchd.sandbox.squid import Squid
from tests.support.package_cache import package_cache
from tests.support.registries import PYPI, UNRELATED, Registries, coordinates, origin_certificate, wheel_bytes
from tests.support.runners import Runner

PAGE = "/simple/package0/"


def moved(location, status=302):
    return Reply(b"", status, {"Location": location})


def warm(cli, *arguments, **options):
    return json.loads(cli.run("warm", *arguments, "--json", **options).stdout)


def test_a_host_that_clients_get_a_tunnel_to_is_not_cached_for_them(cli):
    with package_cache(cli) as cache:
        bumped, tunnelled = (cache.origin.url(PAGE, host) for host in (PYPI, UNRELATED))
        (missing,) = warm(cli, "-", input=f"{bumped}\n{tunnelled}", code=1)["missing"]
    assert missing["entry"] == tunnelled
    assert f"tunnel to {UNRELATED}" in missing["why"]
    assert f"prefetchd setup {UNRELATED}" in missing["why"]


def test_a_squid_that_refuses_us_a_tunnel_leaves_the_question_open(cli):
    with package_cache(cli, "http_access deny CONNECT") as cache:
        done = cli.run("warm", "-", input=cache.origin.url(PAGE, UNRELATED))
    assert f"whether Squid bumps {UNRELATED}" in done.stderr


def test_a_squid_with_no_port_that_bumps_need_not_grant_us_a_tunnel(cli):
    squid = Squid("tls_outgoing_options cafile={directory}/origin.pem\nhttp_access deny CONNECT")
    with Registries(origin_certificate(squid.directory)) as origin, squid:
        cli.beside(squid)
        assert "tunnel to origin.test" in cli.run("warm", "-", input=origin.url(PAGE), code=1).stderr


def test_redirects_are_followed_and_each_target_passes_the_guard(cli, squid, site):
    cli.beside(squid)
    cli.configure(guard={"deny": ["barred"]})
    site.pages = {
        "/a": moved("b", 301),
        "/b": moved(site.url("/file", "user:secret@cdn.origin.test"), 307),
        "/also": moved("/file"),
        "/bye": moved("/logout"),
        "/denied": moved("/barred"),
        "/signed": moved("/blob?expires=secret"),
        "/round": moved("/about"),
        "/about": moved("/round"),
        "/nowhere": moved("mailto:secret"),
        **{f"/far{number}": moved(f"/far{number + 1}") for number in range(20)},
    }
    named = "/a", "/also", "/bye", "/denied", "/signed", "/round", "/nowhere", "/far0"
    report = warm(cli, "-", input="\n".join(map(site.url, named)), code=1)
    expected = {"/bye": "action", "/denied": "deny", "/signed": "query", "/nowhere": "no web address"}
    expected |= {"/round": "circle", "/far0": "more than 5"}
    causes = {each["entry"]: each["why"] for each in report["missing"]}
    assert causes.keys() == set(map(site.url, expected))
    assert all(words in causes[site.url(path)] for path, words in expected.items()), causes
    assert visit(squid.port, site.url("/file", "cdn.origin.test")).hit
    assert {seen.path for seen in site.seen}.isdisjoint(
        {"/logout", "/barred", "/blob?expires=secret", "/far7"}
    )
    assert "secret" not in json.dumps(report) + str(site.seen)
    assert "Squid holds 1 of 1 object" in cli.run("warm", "-", input=site.url("/a")).stdout


def publish(site, page, *wheels):
    """Each wheel is a name, a version and its requirements. The page links to them relatively."""
    links = ""
    for name, version, *requires in wheels:
        file = f"{name}-{version}-py3-none-any.whl"
        site.pages[page + file] = Reply(wheel_bytes(name, version, requires))
        links += f'<a href="{file}">{file}</a>'
    headers = {"Content-Type": "text/html", "Cache-Control": "max-age=600"}
    site.pages[page] = Reply(f"<!DOCTYPE html>{links}".encode(), headers=headers)


def wheels_asked_for(site):
    return sorted(seen.path for seen in site.seen if seen.path.endswith(".whl"))


@pytest.mark.parametrize(
    ("installer", "options"),
    [
        ("pip", "-i {0}/main\n--extra-index-url {0}/extra\n-f {0}/links"),
        ("uv", "-i {0}/main\n--extra-index-url {0}/extra\n--find-links={0}/links"),
        ("pip", "--no-index\n-f {0}/links"),
    ],
)
def test_several_indexes_and_pages_of_links_give_the_wheels_that_the_client_takes(
    cli, squid, site, installer, options
):
    cli.beside(squid)
    site.default, site.pages["/links"] = Reply(status=404), moved("/links/", 301)
    publish(site, "/main/app/", ("app", "2", "newer", "same", "linked", "stable"))
    publish(site, "/main/newer/", ("newer", "3"))
    publish(site, "/extra/newer/", ("newer", "2"))
    publish(site, "/main/stable/", ("stable", "2rc1"))
    publish(site, "/extra/stable/", ("stable", "1"))
    for index in ("main", "extra"):
        publish(site, f"/{index}/same/", ("same", "1"))
    publish(site, "/links/", ("linked", "1"), ("app", "1", "linked"))
    (file := cli.directory / "requirements.txt").write_text(f"{options.format(site.url(''))}\napp\n")
    assert warm(cli, file, "--installer", installer)["skipped"] == []
    ours = wheels_asked_for(site)
    site.seen.clear()
    pip = sys.executable, "-m", "pip", "install", "--disable-pip-version-check", "--trusted-host=origin.test"
    command = pip if installer == "pip" else ("uv", "pip", "install", f"--python={sys.executable}")
    runner = Runner(cli.directory)
    runner.run(*command, "--target=got", "-r", file, http_proxy=squid.url)
    assert wheels_asked_for(site) == []
    assert len(ours) == len(list(runner.home.glob("got/*.dist-info")))


def test_a_page_of_links_that_squid_does_not_keep_is_read_once_for_all_packages(cli, squid, site):
    cli.beside(squid)
    publish(site, "/links/", *((name, "1") for name in "abcd"))
    site.pages["/links/"] = replace(site.pages["/links/"], headers={"Cache-Control": "no-store"})
    text = f"--no-index\n-f {site.url('/links/')}\na\nb\nc\nd\nunknown"
    missing = warm(cli, "-", input=text, code=1)["missing"]
    assert [each["entry"] for each in missing] == [site.url("/links/"), "unknown"]
    assert (len(wheels_asked_for(site)), site.count("/links/")) == (4, 2)


def pom(name, *parts, version="1.0", group="lib"):
    return f"<project>{coordinates(group, name, version)}{''.join(parts)}</project>"


def needs(*artifacts):
    listed = "".join(f"<dependency>{coordinates(*each)}</dependency>" for each in artifacts)
    return f"<dependencies>{listed}</dependencies>"


def test_each_module_and_plugin_of_a_maven_project_gets_its_own_versions(cli, squid, site):
    cli.beside(squid)
    ours = {"group": "job", "version": "1-SNAPSHOT"}
    parent = f"<parent>{coordinates('job', 'all', '1-SNAPSHOT')}</parent>"
    plugin = f"<build><plugins><plugin>{coordinates('lib', 'tool')}</plugin></plugins></build>"
    modules = "".join(f"<module>{name}</module>" for name in ("core", "web/other.xml", "gone", "."))
    files = {
        "pom.xml": pom(
            "all", f"<modules>{modules}</modules><properties><v>1</v></properties>", plugin, **ours
        ),
        "core/pom.xml": pom("core", parent, needs(("lib", "util", "${v}")), **ours),
        "web/other.xml": pom(
            "web", parent, needs(("job", "core", "${project.version}"), ("lib", "util", "2")), **ours
        ),
    }
    for name, text in files.items():
        (cli.directory / name).parent.mkdir(exist_ok=True)
        (cli.directory / name).write_text(text)
    site.pages["/m/lib/tool/1.0/tool-1.0.pom"] = Reply(pom("tool", needs(("lib", "util", "3"))).encode())
    for version in "123":
        site.pages[f"/m/lib/util/{version}/util-{version}.pom"] = Reply(pom("util", version=version).encode())

    def jars(report):
        return sorted(
            each["url"].rpartition("/")[2] for each in report["objects"] if each["url"].endswith("jar")
        )

    report = warm(cli, "pom.xml", "--index", site.url("/m"))
    assert jars(report) == ["tool-1.0.jar", "util-1.jar", "util-2.jar", "util-3.jar"]
    assert [each["entry"] for each in report["skipped"]] == ["gone"]
    # A module by itself still finds its parent on the disk.
    assert jars(warm(cli, "core/pom.xml", "--index", site.url("/m"))) == [
        "tool-1.0.jar",
        "util-1.jar",
        "util-3.jar",
    ]
    assert not any("/job/" in seen.path for seen in site.seen)
