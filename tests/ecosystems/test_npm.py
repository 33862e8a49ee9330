import json

import pytest

from prefetchd.documents.readers import VERSIONS_KEPT
from prefetchd.ecosystems.base import Lookup, Requirement
from tests.support import documents
from tests.support.documents import BY_NAME


def tarball(version, site="http://npm.test"):
    return f"{site}/@scope/tool/-/tool-{version}.tgz"


def listing(versions, latest, taken, deprecated=(), site="http://npm.test"):
    manifests = {v: {"dist": {"tarball": tarball(v, site)}, "deprecated": v in deprecated} for v in versions}
    document = {"dist-tags": {"latest": latest}, "versions": manifests | {"1.99.0": None}}
    body = json.dumps(document).encode()
    return documents.listing(BY_NAME["npm"], "http://npm.test/@scope%2ftool", body, tarball(taken))


def ranked(*arguments, **options):
    (links,) = listing(*arguments, **options).releases.values()
    return [link.version for link in links]


def test_a_later_major_version_and_a_pre_release_are_not_the_next_version():
    assert ranked(["1.9.0", "1.10.0", "1.11.0-rc.1", "2.0.0"], "2.0.0", "1.9.0") == ["1.10.0", "1.9.0"]


def test_the_latest_tag_beats_a_higher_number_and_deprecated_versions_come_last():
    versions = ["1.0.0", "1.1.0", "1.2.0", "1.3.0"]
    assert ranked(versions, "1.1.0", "1.0.0", ["1.3.0"]) == ["1.1.0", "1.2.0", "1.0.0", "1.3.0"]


def test_of_many_versions_the_best_are_kept_and_the_one_that_clients_took():
    kept = ranked([f"1.{minor}.0" for minor in range(90)], "1.89.0", "1.3.0")
    assert (len(kept), kept[0], kept[-1]) == (VERSIONS_KEPT + 1, "1.89.0", "1.3.0")


def test_a_document_that_lists_another_hosts_files_says_nothing():
    assert listing(["1.1.0"], "1.1.0", "1.0.0", site="http://elsewhere.test") == ({}, (), False, False)


def test_a_mirror_that_lists_its_upstreams_tarballs_is_asked_for_them_if_clients_did_so():
    found = listing(["1.0.0", "1.1.0"], "1.1.0", "1.0.0", site="https://upstream.test/npm")
    assert [link.url for links in found.releases.values() for link in links] == [
        tarball("1.1.0"),
        tarball("1.0.0"),
    ]


def test_a_default_port_is_no_other_host():
    assert ranked(["1.1.0"], "1.1.0", "1.0.0", site="http://npm.test:80") == ["1.1.0"]


@pytest.mark.parametrize(
    "oddity", ['"\\ud83d"', '"\\udc00 x"', '"\\ud83d\\ude00"', '"\\u0000"', "1" * 40, "1e999", "[[{}]]"]
)
def test_what_npm_itself_reads_is_read(oddity):
    manifest = f'{{"readme": {oddity}, "dist": {{"tarball": "{tarball("1.1.0")}"}}}}'
    body = f'\ufeff{{"readme": {oddity}, "versions": {{"1.1.0": {manifest}}}}}'.encode()
    assert documents.listing(BY_NAME["npm"], "http://npm.test/a", body, tarball("1.0.0")).releases


@pytest.mark.parametrize("constraint", ["", "*", "x", " ", "latest", ">=1 || ", "v1", "= 1.1.0", "~> 1.1"])
def test_a_deprecated_package_is_still_chosen(constraint):
    manifest = {"dist": {"tarball": tarball("1.1.0")}, "deprecated": "use another"}
    body = json.dumps({"versions": {"1.1.0": manifest}, "dist-tags": {"latest": "1.1.0"}}).encode()
    lookup = Lookup("http://npm.test/a", Requirement("a", constraint))
    assert BY_NAME["npm"].answer(lookup, [body]).version == "1.1.0"
