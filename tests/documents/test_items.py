# ruff: noqa: E501
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prefetchd.documents.items import item_of
from prefetchd.ecosystems import identify

SITE = "http://mirror.test"
ONE, OTHER = "3f/a2/" + "9c1b" * 15, "07/de/" + "55e0" * 15
LINUX = "cp311-cp311-manylinux_2_17_x86_64.manylinux2014_x86_64"

ALIKE = [
    ("/debian/pool/main/c/curl/curl_7.88.1-10_amd64.deb", "/debian/pool/main/c/curl/curl_8.0%7erc1_amd64.deb"),
    ("/d/pool/main/g/gcc-12/libstdc%2b%2b6_12.2_arm64.deb", "/d/pool/main/g/gcc-13/libstdc%2b%2b6_13_arm64.deb"),
    ("/debian/pool/main/x/xz/xz_5.4-1_i386.deb", "/debian-security/pool/updates/main/x/xz/xz_5.4-2_i386.deb"),
    ("/flat/./tool_1%3a1.0_all.deb", "/flat/./tool_1.1%2bb1_all.deb"),
    (f"/dists/s/main/binary-all/by-hash/SHA256/{'a' * 64}", f"/dists/s/main/binary-all/by-hash/SHA256/{'0' * 64}"),
    (f"/packages/{ONE}/Flask-2.0-py2.py3-none-any.whl", f"/packages/{OTHER}/flask-3.1.0-1-py3-none-any.whl"),
    (f"/p/{ONE}/a_b-1.0-{LINUX}.whl.metadata", f"/p/{OTHER}/a.b-2-cp311-cp311-manylinux_2_28_x86_64.whl.metadata"),
    ("/c-41.0-cp37-abi3-macosx_10_12_arm64.whl", "/c-43.0-cp39-abi3-macosx_11_0_arm64.whl"),
    ("/root/+f/3fa/29c1b9c1b9c1b/python-dateutil-2.8.2.tar.gz", "/root/+f/07d/e55e055e055e0/python_dateutil-2.9.post0.tar.gz"),
    ("/packages/six/1.16.0/six-1.16.0.zip", "/packages/six/1.17.0/six-1.17.0.zip"),
    ("/download/v1.0/a-1.0-py3-none-any.whl", "/download/v1.1/a-1.1-py3-none-any.whl"),
    (f"/pool/cli_470.0-0_all_{'3f' * 16}.deb", f"/pool/cli_471.0-0_all_{'07' * 16}.deb"),
    ("/@my%2ftool/-/tool-1.0.0.tgz", "/@my%2ftool/-/tool-1.1.0.tgz"),
    ("/ms/-/ms-2.0.0.tgz", "/ms/-/ms-2.1.3.tgz"),
    ("/npm/@babel/core/-/core-7.1.0.tgz", "/npm/@babel/core/-/core-7.24.10.tgz"),
    ("/base-64/-/base-64-0.3.1.tgz", "/base-64/-/base-64-0.3.2.tgz"),
    ("/static/main.3f2a9c1b.chunk.js", "/static/main.00417755.chunk.js"),
    ("/assets/index-BxK3_a9Q.css", "/assets/index-d-4fGh1z.css"),
    ("/js/jquery-3.6.0.min.js", "/js/jquery-3.7.1.min.js"),
    ("/npm/vue@3.4.1/dist/vue.js", "/npm/vue@3.5.0/dist/vue.js"),
    ("/style.css?ver=6.4.2", "/style.css?ver=6.5"),
    ("/theme.css?1699999999", "/theme.css?1700000000"),
    ("/img/logo.5d5d9eef.svg", "/img/logo.103b5fa1.svg"),
    ("/pool/a/agent-1.4.0-1.amd64.deb", "/pool/a/agent-1.10.2-3.amd64.deb"),
    ("/v2.1/Agent_v2.1_linux_x86_64.deb", "/v2.2/Agent_v2.2_linux_x86_64.deb"),
    ("/ms/download/ms-2.0.0.tgz", "/ms/download/ms-2.1.3.tgz"),
    (f"/download/@a/b/1.0.0/{'3f' * 20}", f"/download/@a/b/1.2.0/{'07' * 20}"),
    (f"/packages/{ONE}/tzdb-2025.tar.gz", f"/packages/{OTHER}/tzdb-2026.tar.gz"),
    ("/m2/org/x/core/1.0/core-1.0.jar", "/m2/org/x/core/2.1.Final/core-2.1.Final.jar"),
    ("/m2/org/x/core/1.0/core-1.0-linux.jar.sha1", "/m2/org/x/core/1.1/core-1.1-linux.jar.sha1"),
    ("/js/cart-Tk4wQz9Lp.js", "/js/cart-x7RbN2mWq.js"),
    ("/f/serif-Kd3PxW7b.woff2", "/f/serif-9uVe2LhT.woff2"),
    ("/assets/badge-5XKQ2ZLM.svg", "/assets/badge-CwdT_aPe.svg"),
]  # fmt: skip
APART = [
    ("/pool/agent-1.4.0-1.amd64.deb", "/pool/agent-1.4.0-1.arm64.deb"),
    ("/pool/agent-1.4-bookworm.deb", "/pool/agent-1.4-trixie.deb"),
    ("/m2/org/x/core/1.0/core-1.0.jar", "/m2/org/x/core/1.0/core-1.0-sources.jar"),
    ("/m2/org/x/core/1.0/core-1.0.jar", "/m2/org/y/core/1.0/core-1.0.jar"),
    ("/pool/main/c/curl/curl_8.0_amd64.deb", "/pool/main/c/curl/curl_8.0_arm64.deb"),
    ("/debian/pool/main/c/curl/curl_8.0_amd64.deb", "/ubuntu/pool/main/c/curl/curl_8.0_amd64.deb"),
    (f"/main/binary-all/by-hash/SHA256/{'a' * 64}", f"/main/i18n/by-hash/SHA256/{'a' * 64}"),
    (f"/a-1.0-{LINUX}.whl", f"/a-1.0-{LINUX}.whl.metadata"),
    (f"/a-1.0-{LINUX}.whl", f"/a-1.0-{LINUX.replace('311', '312')}.whl"),
    (f"/a-1.0-{LINUX}.whl", f"/a-1.0-{LINUX.replace('x86_64', 'aarch64')}.whl"),
    (f"/a-1.0-{LINUX}.whl", "/a-1.0-cp311-cp311-musllinux_1_2_x86_64.whl"),
    ("/a-1.0-py3-none-any.whl", "/a-1.0.tar.gz"),
    ("/ms/-/ms-2.1.3.tgz", "/ms/-/ms-3.0.0.tgz"),
    ("/ms/-/ms-0.6.2.tgz", "/ms/-/ms-0.7.0.tgz"),
    ("/@a/core/-/core-7.0.0.tgz", "/@b/core/-/core-7.0.0.tgz"),
    ("/main.3f2a9c1b.js", "/vendor.3f2a9c1b.js"),
]
UNVERSIONED = [
    "", "/", "?a.js", "/simple/flask/", "/@babel%2fcore", "/dists/stable/InRelease", "/film/seg-00000012.ts",
    "/photos/IMG_20240101.jpg", "/avatars/3f2a9c1b55e0.png", "/3f2a9c1b55e0/thumb.jpg", "/figure-1.2.png",
    "/jquery-carousel.js", "/app.js?user=7", "/app.js?", "/search?v=1", "/report-2024.zip",
    "/a_1.0_all.deb?token=1", "/ms/-/ms-3.0.0-beta.1.tgz", "/ms/-/ms-0.0.3.tgz", "/backup-1.2.3.tgz",
    "/dist/apache-ant-1.10.2.zip", "/apple-touch-icon.png", "/shop/case-iPhone15.jpg", "/assets/logo-DarkMode.svg",
    "/m2/org/x/core/1.0-SNAPSHOT/core-1.0-SNAPSHOT.jar", "/dump-20250101.tar.gz",
]  # fmt: skip


@pytest.mark.parametrize(("old", "new"), ALIKE)
def test_versions_of_one_file_are_one_item(old, new):
    assert item_of(SITE + old) == item_of(SITE + new)
    assert item_of(SITE + old) != item_of("http://other.test" + old)


@pytest.mark.parametrize(("one", "other"), APART)
def test_other_platforms_series_and_packages_are_other_items(one, other):
    assert item_of(SITE + one) != SITE + one
    assert item_of(SITE + one) != item_of(SITE + other)


@pytest.mark.parametrize("path", UNVERSIONED)
def test_anything_else_is_its_own_item(path):
    assert item_of(SITE + path) == SITE + path


@pytest.mark.parametrize(
    ("path", "parts"),
    [
        ("/pool/g/libstdc%2b%2b6_12.2-1_arm64.deb", ("apt", "libstdc++6", "12.2-1")),
        ("/Zope.Interface-6.1-py3-none-any.whl", ("python", "zope-interface", "6.1")),
        ("/npm/@babel/core/-/core-7.1.0.tgz", ("npm", "@babel/core", "7.1.0")),
    ],
)
def test_a_package_is_named_as_its_index_names_it(path, parts):
    file = identify(SITE + path)
    assert (file.ecosystem.name, file.package, file.version) == parts


PIECES = sorted({piece for pair in ALIKE for path in pair for piece in path.replace("/", " / ").split()})


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=8))
def test_an_item_keeps_its_site(pieces):
    assert item_of(f"{SITE}/{''.join(pieces)}").startswith(f"{SITE}/")


@pytest.mark.parametrize("path", [old for old, _ in ALIKE])
def test_an_item_is_its_own_item(path):
    assert item_of(item_of(SITE + path)) == item_of(SITE + path)
