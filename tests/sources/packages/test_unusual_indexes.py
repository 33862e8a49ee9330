"""An index says which files are versions of one package, whatever their names and its own."""

import json

import pytest

from prefetchd.ecosystems import PublicPackages
from prefetchd.ecosystems.apt import Apt
from prefetchd.ecosystems.python import Python
from prefetchd.parsing.links import BadDocument
from tests.support.documents import ARCHIVE, FACTS, START, Proxy, deb, history

SITE = "http://site.test"
PACKAGES = f"{ARCHIVE}/dists/stable/main/binary-amd64/Packages"


def links(*names):
    return "".join(f'<a href="{name}">x</a>' for name in names)


def packument(*tarballs, **extras):
    versions = {f"1.{n}.0": {"dist": {"tarball": url}} for n, url in enumerate(tarballs)}
    versions[f"1.{len(tarballs) - 1}.0"] |= extras
    return json.dumps({"versions": versions, "dist-tags": {"latest": f"1.{len(tarballs) - 1}.0"}})


def stanzas(*names, last=""):
    each = (f"Package: agent\nVersion: {n}\nFilename: pool/{name}\n" for n, name in enumerate(names))
    return "\n".join(each) + last


def given(index, document, taken, *, ahead):
    """What is fetched for a client that asks for the index, or for what comes before it."""
    proxy = Proxy(history([START, index, taken]), {index: document})
    kind = "application/json" if document.startswith("{") else "text/html"
    proxy.ask(START) if ahead else proxy.ask(index, content_type=kind)
    proxy.finish()
    proxy.ask(index, content_type=kind, tag="TCP_HIT/200")
    return [url for url in dict.fromkeys(proxy.fetched) if url != index]


WHEELS = [f"{SITE}/house/kit-{version}-py3-none-any.whl" for version in ("1.0", "1.1")]
DATED = [f"{SITE}/files/kit-{day}.tar.gz" for day in (20240301, 20240401)]
RENAMED = {
    "a page of links": (f"{SITE}/house/", links, WHEELS),
    "a page with a file's name": (f"{SITE}/all.html", links, WHEELS),
    "a version with no dot": (f"{SITE}/simple/kit/", links, DATED),
    "a zip file": (f"{SITE}/simple/kit/", links, [f"{SITE}/f/kit-1.{n}.zip" for n in (1, 2)]),
    "an xz archive": (f"{SITE}/simple/kit/", links, [f"{SITE}/f/kit-1.{n}.tar.xz" for n in (1, 2)]),
    "a tgz archive": (f"{SITE}/simple/kit/", links, [f"{SITE}/f/kit-1.{n}.tgz" for n in (1, 2)]),
    "tarballs with no ending": (f"{SITE}/kit", packument, [f"{SITE}/get/kit/1.{n}.0" for n in (0, 1)]),
    "tarballs as tar.gz": (f"{SITE}/kit", packument, [f"{SITE}/get/kit-1.{n}.0.tar.gz" for n in (0, 1)]),
    "another folder": (f"{SITE}/npm/kit", packument, [f"{SITE}/7/kit/-/kit-1.{n}.0.tgz" for n in (0, 1)]),
    "another host": (f"{SITE}/kit", packument, [f"http://cdn.test/kit/-/kit-1.{n}.0.tgz" for n in (0, 1)]),
    "tarballs by hash": (f"{SITE}/kit", packument, [f"{SITE}/blobs/{name}.tgz" for name in ("ab", "cd")]),
}


@pytest.mark.parametrize("ahead", [False, True])
@pytest.mark.parametrize(("index", "write", "files"), RENAMED.values(), ids=RENAMED)
def test_the_next_version_is_found(index, write, files, ahead):
    assert given(index, write(*files), files[0], ahead=ahead) == files[1:]


@pytest.mark.parametrize(
    "names",
    [
        ("agent-1.0.x64.deb", "agent-1.1.x64.deb"),
        ("first.deb", "second.deb"),
        ("a_1_all.deb", "b.deb"),
        ("agent_1.deb", "agent_2.deb"),
        ("first.deb", "agent_2.deb"),
        ("agent_/1.deb", "agent_/2.deb"),
    ],
)
def test_a_vendor_may_name_its_debs_as_it_likes(names):
    old, new = (f"{ARCHIVE}/pool/{name}" for name in names)
    assert given(PACKAGES, stanzas(*names), old, ahead=False) == [new]


def test_a_download_page_is_no_python_index():
    files = [f"{SITE}/dist/server-3.{n}.zip" for n in (1, 2)]
    assert given(f"{SITE}/dist/", links(*files), files[0], ahead=False) == files[:1]


def test_any_page_that_pip_reads_is_one():
    page, variant = f"{SITE}/house/", Python.index_variants[0]
    rules = history([START, page, DATED[0]], facts={page: FACTS._replace(variant=variant)})
    proxy = Proxy(rules, {page: links(*DATED)})
    proxy.ask(START)
    proxy.finish()
    assert proxy.fetched == [page, DATED[1]]


def test_a_list_with_text_but_no_package_is_refused():
    with pytest.raises(BadDocument, match="no package"):
        Apt().parse(PACKAGES, [b"<html>Sign in</html>"], [deb(1)])
    assert Apt().parse(PACKAGES, [b"\n"], [deb(1)]).releases == []


@pytest.mark.parametrize(("percentage", "taken"), [(0, 1), (10, 1), (90, 2), (100, 2)])
def test_an_update_that_most_machines_keep_back_is_not_fetched(percentage, taken):
    names = [f"main/agent_{n}_all.deb" for n in range(3)]
    document = stanzas(*names, last=f"Phased-Update-Percentage: {percentage}\n")
    assert given(PACKAGES, document, deb(0, "agent"), ahead=False) == [deb(taken, "agent")]


@pytest.mark.parametrize(
    ("engines", "taken"),
    [
        ({"node": ">=80"}, 1),
        ({"node": "<10"}, 1),
        ({"node": "^18.2 || >=20"}, 2),
        ({"npm": ">=80"}, 1),
        ({"node": ">=18", "npm": ">=9"}, 2),
    ],
)
def test_a_release_for_another_node_or_npm_is_passed_over(engines, taken):
    files = [f"{SITE}/kit/-/kit-1.{n}.0.tgz" for n in range(3)]
    document = packument(*files, engines=engines)
    assert given(f"{SITE}/kit", document, files[0], ahead=False) == [files[taken]]


@pytest.mark.parametrize(
    ("listed", "chosen"),
    [
        (["2.0%2Bcpu", "2.0%2Bcu121", "2.1%2Bcpu", "2.1%2Bcu121", "2.1"], "2.1%2Bcpu"),
        (["2.0", "2.0%2Bcpu", "2.1%2Bcpu", "2.1"], "2.1"),
        (["2.0%2Bg3f2a", "2.1%2Bg07de"], "2.1%2Bg07de"),
    ],
)
def test_a_local_label_that_recurs_is_kept(listed, chosen):
    wheel = f"{SITE}/whl/kit-{{}}-py3-none-any.whl".format
    document = links(*map(wheel, listed))
    assert given(f"{SITE}/whl/kit/", document, wheel(listed[0]), ahead=False) == [wheel(chosen)]


def test_versions_from_two_indexes_are_compared_by_their_own_ecosystem():
    one, other = (f"{SITE}/{name}/simple/kit/" for name in "ab")
    wheel = f"{SITE}/whl/kit-{{}}-py3-none-any.whl".format
    proxy = Proxy(
        history([one, other, wheel("1.0")]), {one: links(wheel("2.0rc1")), other: links(wheel("2.0"))}
    )
    proxy.cache.update(proxy.origin)
    proxy.ask(one)
    proxy.ask(other, pause=2)
    proxy.finish()
    assert proxy.fetched[-1] == wheel("2.0")


def test_a_farm_behind_one_address_gets_packages_and_no_personal_page():
    run = [START, f"{SITE}/proxy/destroy", f"{SITE}/proxy/destroy/-/destroy-1.0.0.tgz", f"{SITE}/mine"]
    lone = dict.fromkeys(run, FACTS._replace(clients=1))
    proxy = Proxy(history(run, facts=lone), {run[1]: packument(run[2])})
    proxy.ask(START)
    proxy.finish()
    assert proxy.fetched == run[1:3]


def test_a_tarball_vouches_only_for_the_document_beside_it():
    packages = PublicPackages([f"{SITE}/proxy/destroy/-/destroy-0.0.3.tgz"])
    assert f"{SITE}/proxy/destroy" in packages
    for url in (f"{SITE}/users/7/destroy", "http://other.test/proxy/destroy", f"{SITE}/pay-2024.1.tar.gz"):
        assert url not in packages
