import json

import pytest

from prefetchd.model import Result
from prefetchd.sources import new_predictor
from prefetchd.sources.packages.indexes import MOST_INDEXES
from tests.support.documents import ARCHIVE, START, Proxy, deb, history, npm_document, suite
from tests.support.logs import T0
from tests.support.predicting import outcome, request, urls

TOOL = "http://npm.test/@scope%2ftool"
INDEX = "http://index.test/simple/tool/"


def tarball(version):
    return f"http://npm.test/@scope/tool/-/tool-{version}.tgz"


def wheel(version, tags="py3-none-any", host="files.test"):
    return f"http://{host}/{version.encode().hex() * 4}/tool-{version}-{tags}.whl"


def npm(*listed, **sections):
    document = npm_document(*map(tarball, listed))
    return Proxy(history([START, TOOL, tarball("1.0.0")]), {TOOL: document}, **sections)


def test_a_file_waits_for_the_index_that_is_on_its_way_and_then_its_new_version_is_fetched():
    proxy = npm("1.1.0", "2.0.0")
    proxy.ask(START)
    assert proxy.fetched == [TOOL]
    proxy.finish()
    assert proxy.fetched == [TOOL, tarball("1.1.0")]


def test_a_removed_file_is_never_asked_for():
    proxy = npm("2.0.0")
    proxy.ask(START)
    proxy.finish()
    proxy.ask(TOOL, tag="TCP_HIT/200")
    assert proxy.fetched == [TOOL]


def test_a_bad_index_leaves_the_last_known_url_and_is_read_once():
    proxy = npm()
    proxy.origin[TOOL] = "<html>"
    proxy.ask(START)
    proxy.finish()
    proxy.ask(TOOL, tag="TCP_HIT/200")
    assert (proxy.fetched, sum(not read.lookup for read in proxy.reads)) == ([TOOL, tarball("1.0.0")], 1)


def test_a_kind_that_is_switched_off_is_not_read():
    proxy = npm("1.1.0", documents={"npm": False})
    proxy.ask(START)
    proxy.finish()
    assert (proxy.fetched, proxy.reads) == ([TOOL, tarball("1.0.0")], [])


def test_with_no_bodies_to_read_nothing_waits():
    proxy = npm()
    predictor = new_predictor(proxy.predictor._context.settings, history([START, TOOL, tarball("1.0.0")]))
    assert urls(predictor.observe(request(0, START))) == [TOOL, tarball("1.0.0")]
    assert predictor.take_reads() == []


def test_a_version_that_a_client_passed_over_is_not_fetched_again_until_the_next_release():
    proxy = npm("1.0.0", "1.1.0")
    proxy.ask(TOOL, "pinned")
    proxy.ask(tarball("1.0.0"), "pinned")
    locate = proxy.locator.locate
    item = tarball("1.*")
    proxy.finish()
    assert locate(item, "pinned", 0) == tarball("1.0.0")
    proxy.origin[TOOL] = npm_document(tarball("1.0.0"), tarball("1.2.0"))
    proxy.ask(TOOL, "pinned")
    assert locate(item, "pinned", 0) == tarball("1.2.0")


def test_a_client_with_a_lock_file_gets_the_version_that_it_took():
    proxy = Proxy(
        history([START, tarball("1.0.0")]), {TOOL: npm_document(tarball("1.0.0"), tarball("1.1.0"))}
    )
    proxy.ask(TOOL, "another")
    proxy.ask(START)
    assert proxy.fetched == [tarball("1.0.0")]


LINUX = "cp311-cp311-manylinux_2_17_x86_64"


@pytest.mark.parametrize(
    "decoy",
    [
        {"url": wheel("3.0", LINUX), "yanked": True},
        {"url": wheel("3.0rc1", LINUX)},
        {"url": wheel("3.0", LINUX), "requires-python": ">=3.12"},
        {"url": wheel("3.0", "cp311-cp311-win_amd64")},
        {"url": wheel("3.0", LINUX, host="elsewhere.test")},
        {"url": wheel("2.0", LINUX.replace("2_17", "2_39"))},
        {"url": wheel("0.9", LINUX)},
    ],
)
def test_pip_is_given_the_newest_wheel_that_it_can_use(decoy):
    files = [decoy, {"url": wheel("2.0", LINUX), "requires-python": ">=3.11.2"}, {"url": wheel("1.0", LINUX)}]
    proxy = Proxy(history([INDEX, wheel("1.0", LINUX)]), {INDEX: json.dumps({"files": files})})
    proxy.ask(INDEX)
    assert proxy.fetched == [wheel("2.0", LINUX)]


def pip_is_given(files, taken):
    proxy = Proxy(history([INDEX, taken]), {INDEX: json.dumps({"files": files})})
    proxy.ask(INDEX)
    return proxy.fetched


@pytest.mark.parametrize(("ending", "python"), [("", ">=3.100"), (".dev0", "")])
def test_a_fix_for_an_old_series_is_found_behind_any_number_of_unusable_releases(ending, python):
    files = [{"url": wheel(f"5.{minor}{ending}"), "requires-python": python} for minor in range(40)]
    files += [{"url": wheel("4.1")}, {"url": wheel("4.0")}]
    assert pip_is_given(files, wheel("4.0")) == [wheel("4.1")]


def test_a_project_that_has_only_pre_releases_moves_on_to_the_next():
    assert pip_is_given([{"url": wheel("0.4b0")}, {"url": wheel("0.5b0")}], wheel("0.4b0")) == [
        wheel("0.5b0")
    ]


def test_of_one_release_the_highest_build_is_taken():
    builds = [wheel("1.0", f"{build}py3-none-any") for build in ("", "2-", "10-", "9z-")]
    assert pip_is_given([{"url": url} for url in builds], builds[1]) == [builds[2]]


def test_a_scope_may_be_escaped_in_the_tarballs_too():
    old, new = (f"{TOOL}/-/tool-{version}.tgz" for version in ("1.0.0", "1.1.0"))
    proxy = Proxy(history([TOOL, old]), {TOOL: npm_document(new)})
    proxy.ask(TOOL)
    assert proxy.fetched == [new]


def test_of_a_folder_with_several_files_by_hash_only_one_that_is_still_listed_is_fetched():
    folder = f"{ARCHIVE}/dists/stable"
    same, changed, sources = (f"{folder}/main/{name}/by-hash/SHA256/" for name in ("cnf", "dep11", "source"))
    files = {"cnf/Commands-arm64.xz": "c", "cnf/Commands-amd64.xz": "a", "dep11/icons.tar.gz": "d"}
    files["source/Sources.xz"] = "e"
    release = "SHA256:\n" + "".join(f" {digit * 64} 9 main/{name}\n" for name, digit in files.items())
    run = [f"{folder}/InRelease", *(each + "a" * 64 for each in (same, changed, sources))]
    proxy = Proxy(history(run), {run[0]: release})
    proxy.ask(run[0])
    assert proxy.fetched == [same + "a" * 64, sources + "e" * 64]


def test_apt_is_given_the_new_list_by_its_hash_and_the_highest_version_of_its_suites_but_no_backport():
    security = f"{ARCHIVE}-security"

    def suites(**options):
        return (
            suite("stable", deb("2"), **options)
            | suite("backports", deb("9"), fields="NotAutomatic: yes\n", **options)
            | suite("security", deb("3", archive=security), archive=security, **options)
        )

    today = suites() | suite("testing", deb("7"))
    proxy = Proxy(history([*suites(checksum="a"), deb("1")]), today)
    proxy.ask(f"{ARCHIVE}/dists/stable/InRelease")
    proxy.finish()
    assert set(proxy.fetched) <= {*suites(), deb("2"), deb("3", archive=security)}
    assert proxy.fetched[-1] == deb("3", archive=security)


def test_a_client_whose_lists_are_up_to_date_gains_from_the_list_in_the_cache():
    today = suite("stable", deb("2"))
    release, listed = today
    rules = history([release, deb("1")], [listed.replace("b" * 64, "a" * 64)])
    proxy = Proxy(rules, today)
    proxy.cache.update(today)
    proxy.ask(release, tag="TCP_IMS_HIT/304")
    assert proxy.fetched == [deb("2")]


def test_a_client_that_takes_only_new_versions_is_upgrading_and_needs_no_unchanged_package():
    today = suite("stable", deb("2", "new"), deb("1", "same"), deb("1", "later"))
    proxy = Proxy(history([deb("1", "new"), deb("1", "same"), deb("1", "later")]), today)
    for url in (*today, deb("2", "new")):
        proxy.ask(url)
    assert proxy.fetched == [deb("2", "new")]
    proxy.ask(deb("1", "same"), pause=2)
    assert proxy.fetched[1:] == [deb("1", "later")]


def test_when_our_fetch_of_an_index_fails_its_files_wait_for_the_clients():
    proxy = npm("1.1.0")
    proxy.ask(START)
    proxy.predictor.settle(outcome(proxy.pending.pop(), Result.TOO_BIG))
    proxy.ask(START, "another")
    assert proxy.fetched == [TOOL]
    proxy.ask(TOOL, pause=2)
    assert proxy.fetched == [TOOL, tarball("1.1.0")]


def test_of_ten_times_too_many_indexes_the_latest_are_kept():
    proxy = Proxy(history([deb("1")]))
    releases = [f"{ARCHIVE}/dists/{number}/InRelease" for number in range(10 * MOST_INDEXES)]
    for url in releases:
        proxy.ask(url, kept=False)
    kept = proxy.locator.indexes.of(deb("*").replace("main", "*"))
    assert [index.url for index in kept] == releases[-MOST_INDEXES:]


def test_backports_are_known_by_their_name_when_their_release_file_cannot_be_read():
    today = suite("stable", deb("2")) | suite("stable-backports", deb("9"))
    proxy = Proxy(history([deb("1")]), today)
    for url in today:
        proxy.ask(url, kept="by-hash" in url)
    assert proxy.fetched == [deb("2")]


def test_no_guess_is_made_at_a_package_file_that_neither_an_index_nor_a_client_has_confirmed():
    proxy = Proxy(history([START, tarball("1.0.0")]))
    is_doubtful = proxy.locator.is_doubtful
    assert is_doubtful(tarball("1.0.0"), T0)
    proxy.ask(tarball("1.0.0"))
    assert not is_doubtful(tarball("1.0.0"), T0)
    assert is_doubtful(tarball("1.0.0"), T0 + 86400)
