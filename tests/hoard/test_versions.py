"""A nightly hoard after a release, through a real Squid."""

import json

import pytest

from prefetchd.sandbox.site import Reply
from tests.support.documents import npm_document, packages
from tests.support.lab import Lab

LISTS = "/debian/dists/stable/main/binary-all/by-hash/SHA256/"
RELEASE = "/debian/dists/stable/InRelease"


@pytest.fixture
def lab(cli, squid, site):
    site.default = Reply(status=404)
    return Lab(cli, squid, site)


def publish(site, documents, *files):
    lasting = {"Cache-Control": "max-age=600"}
    for path, (kind, text) in documents.items():
        site.pages[path] = Reply(text.encode(), headers=lasting | {"Content-Type": kind})
    site.pages.update(dict.fromkeys(files, Reply()))


def test_new_versions_are_hoarded_and_removed_ones_are_never_asked_for(lab, site):
    deb, tarball = "/debian/pool/main/a_{}_all.deb".format, "/{0}/-/{0}-{1}.tgz".format
    lab.teach(
        [RELEASE, LISTS + "a" * 64, deb(1), "/debian/pool/main/dropped_1_all.deb"],
        ["/moved", tarball("moved", "1.0.0"), "/pinned", tarball("pinned", "1.0.0")],
        ["/page.html", "/app.3f2a9c1b.js"],
    )
    pinned = [tarball("pinned", version) for version in ("1.0.0", "1.1.0")]
    files = [deb(2), tarball("moved", "1.2.0"), *pinned, "/app.07de55e0.js"]
    documents = {
        RELEASE: ("text/plain", f"SHA256:\n {'b' * 64} 9 main/binary-all/Packages.xz\n"),
        LISTS + "b" * 64: ("text/plain", packages(deb(2))),
        "/moved": ("application/json", npm_document(lab.url(files[1]), lab.url(tarball("moved", "2.0.0")))),
        "/pinned": ("application/json", npm_document(*map(lab.url, pinned))),
        "/page.html": ("text/html", '<script src="app.07de55e0.js"></script>'),
    }
    publish(site, documents, *files)
    said = lab.cli.run("hoard").stdout
    assert sorted(seen.path for seen in site.seen) == sorted([*documents, *files])
    assert "replaced or removed" in said


def test_with_a_kind_switched_off_its_files_are_hoarded_as_they_were(lab, site):
    lab.cli.configure(documents={"npm": False})
    lab.teach(["/a", "/a/-/a-1.0.0.tgz"])
    publish(site, {"/a": ("application/json", npm_document(lab.url("/a/-/a-1.1.0.tgz")))}, "/a/-/a-1.0.0.tgz")
    lab.cli.run("hoard")
    assert sorted(seen.path for seen in site.seen) == ["/a", "/a/-/a-1.0.0.tgz"]


def test_pictures_that_only_look_like_versions_of_one_another_all_stay(lab, site):
    pictures = ["/thumb-3f2a9c1b.jpg", "/thumb-07de55e0.jpg", "/thumb-5d5d9eef.jpg"]
    lab.teach(["/page.html", pictures[0]], pictures[1:2], pictures[2:])
    publish(site, {"/page.html": ("text/html", f'<img src="{pictures[0]}">')}, *pictures)
    lab.cli.run("hoard")
    assert {seen.path for seen in site.seen} == {"/page.html", *pictures}


def test_a_dry_run_plans_by_the_indexes_in_the_cache_and_owns_up_to_the_others(lab, site):
    tarball = "/{0}/-/{0}-{1}.tgz".format
    lab.teach(["/a", tarball("a", "1.0.0"), "/b", tarball("b", "1.0.0")])
    documents = {f"/{n}": ("application/json", npm_document(lab.url(tarball(n, "1.1.0")))) for n in "ab"}
    publish(site, documents, tarball("a", "1.1.0"), tarball("b", "1.1.0"))

    def plan(*options):
        done = lab.cli.run("hoard", "--json", *options)
        return {each["url"] for each in json.loads(done.stdout)["objects"]}, done.stderr

    lab.visit("/a")
    urls, said = plan("--dry-run")
    assert urls == set(map(lab.url, ["/a", "/b", tarball("a", "1.1.0"), tarball("b", "1.0.0")]))
    assert f"1 index or page, such as {lab.url('/b')}" in said
    lab.visit("/b")
    urls, said = plan("--dry-run")
    assert (said, [seen.path for seen in site.seen]) == ("", ["/a", "/b"])
    assert urls == plan()[0]


@pytest.mark.parametrize(
    "settings", [{"prefetch": {"dry_run": True}}, {"squid": {"proxy": "http://127.0.0.1:1"}}]
)
def test_a_dry_run_that_cannot_ask_squid_says_that_its_versions_may_be_old(lab, settings):
    lab.teach(["/a", "/a/-/a-1.0.0.tgz"])
    lab.cli.configure(**settings)
    done = lab.cli.run("hoard", "--dry-run")
    assert "a-1.0.0.tgz" in done.stdout
    assert "newer versions" in done.stderr


def test_where_the_log_has_no_headers_an_index_is_hoarded_as_its_usual_client_asks(lab, site):
    lab.teach(["/a", "/a/-/a-1.0.0.tgz"])
    headers = {"Cache-Control": "max-age=600", "Vary": "Accept, Accept-Encoding"}
    site.pages["/a"] = Reply(npm_document().encode(), headers=headers)
    lab.cli.run("hoard")
    assert lab.visit("/a", Accept="application/json", Accept_Encoding="gzip,deflate").hit


def test_a_page_of_links_is_read_as_an_index_whatever_its_name(lab, site):
    wheel = "/house/kit-{}-py3-none-any.whl".format
    lab.teach(["/house/all.html", wheel("1.0")])
    publish(site, {"/house/all.html": ("text/html", f'<a href="{wheel("1.1")}">x</a>')}, wheel("1.1"))
    lab.cli.run("hoard")
    assert sorted(seen.path for seen in site.seen) == ["/house/all.html", wheel("1.1")]


def test_a_farm_behind_one_address_has_its_packages_hoarded_and_no_page(lab, site):
    paths = ["/proxy/destroy", "/proxy/destroy/-/destroy-1.0.0.tgz", "/mine"]
    lab.cli.configure(prefetch={"min_clients": 99})
    lab.teach(paths)
    publish(site, {paths[0]: ("application/json", npm_document(lab.url(paths[1])))}, *paths[1:])
    lab.cli.run("hoard")
    assert sorted(seen.path for seen in site.seen) == paths[:2]
