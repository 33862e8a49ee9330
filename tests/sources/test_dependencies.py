import io
import json
import zipfile

from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.ecosystems.base import Lookup
from prefetchd.model import Result, Variant
from prefetchd.predict.causes import Causes
from prefetchd.predict.counters import Cause
from tests.ecosystems.test_walk import artifact, needs, pom
from tests.support.documents import BY_NAME, Proxy, history, playlist
from tests.support.logs import T0
from tests.support.predicting import request

NPM, INDEX, FILES, MAVEN = (f"http://{name}.test" for name in ("npm", "index", "files", "maven"))
NAMES = [f"dep{letter}" for letter in "abcdefghijkl"]
JSON = {"content_type": "application/json"}


def wheel(name, version="2.0", tags="py3-none-any"):
    return f"{FILES}/{name}-{version}-{tags}.whl"


def page(name):
    return f"{INDEX}/simple/{name}/"


def pypi(tags=("py3-none-any",)):
    """app 2.0 needs all of NAMES, and app 1.0 needs only `legacy`."""
    origin = {}
    for name in ("app", "legacy", *NAMES):
        wheels = {wheel(name, version, tag): version for version in ("1.0", "2.0") for tag in tags}
        origin[page(name)] = json.dumps({"files": [{"url": url, "core-metadata": True} for url in wheels]})
        for url, version in wheels.items():
            requires = [] if name != "app" else NAMES if version == "2.0" else [*NAMES[:2], "legacy"]
            origin[f"{url}.metadata"] = "\n".join(
                ["Name: x", *(f"Requires-Dist: {each}" for each in requires)]
            )
    return origin


def registry(host=NPM):
    def document(name, requires=()):
        manifest = {"dist": {"tarball": f"{host}/{name}/-/{name}-1.0.0.tgz"}}
        return json.dumps({"versions": {"1.0.0": manifest | {"dependencies": dict.fromkeys(requires, "1")}}})

    return {f"{NPM}/app": document("app", NAMES)} | {f"{NPM}/{name}": document(name) for name in NAMES}


def take(proxy, *urls, **more):
    """As a client that asks for one thing at a time, while our prefetches end."""
    for url in urls:
        hit = {"tag": "TCP_HIT/200", "elapsed": 1} if url in proxy.cache else {}
        proxy.ask(url, **JSON | hit | more)
        proxy.finish()


def resolve(proxy, *names):
    take(proxy, *(url for name in names for url in (page(name), f"{wheel(name)}.metadata")))


def test_a_new_daemon_runs_ahead_of_pip_and_fetches_nothing_else():
    proxy = Proxy(origin=pypi())
    resolve(proxy, "app", *NAMES)
    needed = {url for name in ("app", *NAMES) for url in (page(name), f"{wheel(name)}.metadata", wheel(name))}
    assert set(proxy.fetched) <= needed
    assert len(set(proxy.fetched)) > len(needed) / 2
    assert any(url.endswith(".whl") for url in proxy.fetched)
    assert {(each.source, each.public) for each in proxy.sent} == {("dependencies", True)}


def test_a_client_that_only_looks_costs_a_few_documents_and_no_file():
    proxy = Proxy(origin=registry())
    take(proxy, f"{NPM}/app")
    assert 0 < len(proxy.fetched) < len(NAMES) / 2
    assert not any(url.endswith(".tgz") for url in proxy.fetched)


def test_the_version_that_the_client_pins_is_followed():
    proxy = Proxy(origin=pypi())
    take(proxy, page("app"), f"{wheel('app', '1.0')}.metadata", page("depa"))
    assert page("legacy") in proxy.fetched
    assert wheel("app") not in proxy.fetched


def test_the_clients_first_wheel_shows_its_platform():
    mac = "cp39-cp39-macosx_11_0_arm64"
    proxy = Proxy(origin=pypi([mac, "py3-none-manylinux1_x86_64"]))
    take(proxy, page("app"), f"{wheel('app', tags=mac)}.metadata", page("depa"))
    chosen = [url for url in proxy.fetched if "/dep" in url and url.startswith(FILES)]
    assert chosen
    assert all(mac in url for url in chosen)


def test_no_file_is_fetched_for_a_package_that_the_client_passes_over():
    proxy = Proxy(origin=pypi())
    resolve(proxy, "app")
    for name in NAMES[1::2]:
        proxy.now += 2
        resolve(proxy, name)
    assert not {wheel(name) for name in NAMES[::2]} & set(proxy.fetched)


def test_a_host_that_no_client_has_reached_is_not_asked():
    proxy = Proxy(origin=registry("http://elsewhere.test"))
    take(proxy, *proxy.origin)
    assert proxy.fetched
    assert all(url.startswith(NPM) for url in proxy.fetched)


def test_a_client_with_a_lock_file_starts_no_walk():
    proxy = Proxy(origin=registry())
    take(proxy, f"{NPM}/app/-/app-1.0.0.tgz", wheel("app"))
    assert (proxy.fetched, proxy.reads) == ([], [])


def test_a_site_whose_json_is_no_registrys_is_soon_left_alone():
    proxy = Proxy(origin={f"http://api.test/things/n{number}": "{}" for number in range(30)})
    take(proxy, *proxy.origin)
    assert proxy.fetched == []
    assert 0 < len(proxy.reads) < 10
    assert all(read.is_guess for read in proxy.reads)


def test_an_ecosystem_that_is_switched_off_is_not_walked():
    proxy = Proxy(origin=registry(), documents={"npm": False})
    take(proxy, *proxy.origin)
    assert (proxy.fetched, proxy.reads) == ([], [])


def test_a_second_job_reads_no_document_again():
    proxy = Proxy(origin=registry())
    take(proxy, *proxy.origin)
    proxy.reads.clear()
    take(proxy, *proxy.origin, client="192.0.2.2")
    assert proxy.reads == []


def test_a_pom_that_squid_did_not_keep_for_the_client_is_fetched_to_be_read():
    path = f"{MAVEN}/m2/g/{{0}}/1/{{0}}-1.pom".format
    origin = {path("app"): pom("app", needs(*(artifact(name, "1") for name in NAMES)))}
    proxy = Proxy(origin=origin | {path(name): pom(name) for name in NAMES})
    take(proxy, path("app"), kept=False)
    assert proxy.fetched[0] == path("app")
    assert any("/dep" in url for url in proxy.fetched)


def test_a_document_that_names_nothing_is_counted_if_its_client_goes_on_to_files():
    tarball, film = f"{NPM}/app/-/app-1.0.0.tgz", "http://video.test"
    origin = {f"{NPM}/app": '{"versions": {}}', f"{film}/bad.m3u8": "<html>", f"{film}/all.m3u8": "#EXTM3U\n"}
    proxy = Proxy(history([f"{NPM}/app", tarball]), origin | {f"{film}/good.m3u8": playlist("1.ts")})
    for urls, counted in (
        ([f"{film}/all.m3u8", f"{film}/good.m3u8", f"{film}/1.ts"], 0),
        ([f"{film}/bad.m3u8", f"{NPM}/app"], 0),
        ([f"{film}/7.ts", f"{film}/8.ts"], 1),
        ([tarball], 2),
    ):
        for url in urls:
            proxy.ask(url, **JSON)
            proxy.finish(Result.ALREADY_CACHED)
        assert proxy.predictor.totals.empty_documents == counted


def test_a_known_job_is_left_to_the_rules_until_it_departs_from_them():
    known = [f"{NPM}/{name}" for name in ("app", *NAMES[:6])]
    proxy = Proxy(history([*known, "http://site.test/done"]), registry())
    take(proxy, *known[:3])
    assert {each.source for each in proxy.sent} - {"successors"} == {"runs"}
    take(proxy, *known[3:], f"{NPM}/{NAMES[6]}")
    assert (proxy.sent[-1].source, proxy.fetched[-1].startswith(f"{NPM}/dep")) == ("dependencies", True)


def test_a_pip_that_ignores_metadata_files_is_sent_wheels_instead():
    proxy = Proxy(origin=pypi())
    proxy.origin[wheel("app")] = zipped(
        "app-2.0.dist-info/METADATA", proxy.origin[f"{wheel('app')}.metadata"]
    )
    take(proxy, page("app"), wheel("app"), *(url for name in NAMES for url in (page(name), wheel(name))))
    assert not any(url.endswith(".metadata") for url in proxy.fetched)
    assert sum(url.endswith(".whl") for url in proxy.fetched) >= len(NAMES) / 3


def zipped(name, text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, text)
    return file.getvalue()


def test_a_page_that_only_looks_like_an_index_does_not_end_a_run():
    pages = [f"http://site.test/{name}/" for name in ("start", "new")]
    run = [pages[0], *(f"http://site.test/{number}.pdf" for number in range(20))]
    proxy = Proxy(history(run))
    take(proxy, *pages, content_type="text/html")
    assert not proxy.predictor._context.lookahead._led


def test_a_tarball_for_one_system_shows_what_the_next_job_runs_on():
    origin, tarball = registry(), f"{NPM}/depa/-/depa-1.0.0.tgz"
    origin[f"{NPM}/depa"] = json.dumps(
        {"versions": {"1.0.0": {"dist": {"tarball": tarball}, "os": ["darwin"]}}}
    )
    proxy = Proxy(origin=origin)
    take(proxy, *origin, tarball)
    assert proxy.locator.clients.platform("192.0.2.1", BY_NAME["npm"]).system == "darwin"


def test_files_are_fetched_for_a_client_that_will_ask_for_them_all_at_once():
    origin = registry()
    origin[f"{NPM}/{NAMES[-1]}"] = origin[f"{NPM}/app"].replace("app", NAMES[-1]).replace("depa", "unread")
    proxy = Proxy(origin=origin)
    for number in range(300):
        proxy.ask(f"{NPM}/x/-/x-1.{number}.0.tgz", "192.0.2.9", elapsed=150, pause=-0.14, size=500_000)
    take(proxy, *origin)
    assert sum(url.endswith(".tgz") for url in proxy.fetched) >= len(NAMES) / 2


def test_a_second_root_is_walked_though_many_documents_were_not_in_the_cache():
    origin = registry()
    origin[f"{NPM}/other"] = (
        origin[f"{NPM}/app"].replace('"dep', '"own').replace('"ownendencies', '"dependencies')
    )
    proxy = Proxy(origin=origin)
    take(proxy, f"{NPM}/app", f"{NPM}/other")
    assert f"{NPM}/owna" in [read.url for read in proxy.reads]


def test_a_job_that_is_run_again_at_once_is_walked_again():
    resolve(proxy := Proxy(origin=pypi()), "app", *NAMES)
    first = len(proxy.sent)
    proxy.now += 5
    proxy.cache.clear()
    proxy.predictor.doubt_cache(T0 + proxy.now)
    resolve(proxy, "app", *NAMES)
    assert len(proxy.sent) - first > first / 2


def test_a_dependency_that_is_not_cached_yet_is_not_blamed_as_unread():
    causes, url = Causes(), f"{NPM}/depa"
    read = Read(url, BY_NAME["npm"], Variant(), lookup=Lookup(url, None))
    causes.record_read(DocumentRead(read, T0, False))
    causes.record_document("192.0.2.1", url)
    miss = request(1, f"{NPM}/depb", "192.0.2.1")
    assert causes.of_miss(miss, None, public=True, restarted_at=0).cause is Cause.UNFORESEEN


def with_extras():
    origin = pypi()
    extras = {"all": NAMES[1:], "fast": NAMES[1:7], "test": [NAMES[11], NAMES[1]]}
    lines = [f"Requires-Dist: {name}; extra == '{extra}'" for extra in extras for name in extras[extra]]
    return origin | {f"{wheel('app')}.metadata": "\n".join(["Name: app", "Requires-Dist: depa", *lines])}


def test_the_first_requirement_of_an_extra_shows_that_the_client_wants_the_rest():
    proxy = Proxy(origin=with_extras())
    resolve(proxy, "app", *NAMES[:2])
    assert {page(name) for name in NAMES[3:5]} <= set(proxy.fetched)
    resolve(proxy, *NAMES[2:7])
    assert not {page(name) for name in NAMES[7:]} & set(proxy.fetched)


def test_a_second_package_on_the_command_line_is_not_taken_for_an_extra():
    proxy = Proxy(origin=with_extras())
    resolve(proxy, "app", NAMES[1], NAMES[0])
    assert not {page(name) for name in NAMES[2:]} & set(proxy.fetched)


def test_a_source_archives_metadata_file_leads_to_its_dependencies():
    archive, origin = f"{FILES}/app-2.0.tar.gz", pypi()
    origin[page("app")] = json.dumps({"files": [{"url": archive, "core-metadata": True}]})
    origin[f"{archive}.metadata"] = origin[f"{wheel('app')}.metadata"]
    take(proxy := Proxy(origin=origin), page("app"), f"{archive}.metadata")
    assert page("depc") in proxy.fetched


def test_a_maven_project_that_manages_every_version_is_not_given_the_opening_credit():
    path = f"{MAVEN}/m2/g/{{0}}/{{1}}/{{0}}-{{1}}.pom".format
    names = [f"{name}{number}" for name in NAMES for number in range(3)]
    origin = {path("app", 1): pom("app", needs(*(artifact(name, "1") for name in names)))}
    proxy = Proxy(origin=origin | {path(name, version): pom(name) for name in names for version in (1, 2)})
    taken = [path("app", 1), *(path(name, 2) for name in names)]
    take(proxy, *(url + ending for url in taken for ending in ("", ".sha1")))
    assert sum("/1/dep" in url for url in proxy.fetched) < 0.3 * 2 * len(taken)


def test_what_is_unasked_when_the_client_begins_to_download_is_taken_to_be_installed():
    proxy = Proxy(origin=pypi())
    resolve(proxy, "app", *NAMES[:2])
    before = len(proxy.fetched)
    take(proxy, wheel("app"), wheel(NAMES[0]))
    assert [url for url in proxy.fetched[before:] if not url.endswith(".whl")] == []
    resolve(proxy, NAMES[2])
    assert not all(url.endswith(".whl") for url in proxy.fetched[before:])
