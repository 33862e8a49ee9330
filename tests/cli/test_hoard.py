"""Hoarding through a real Squid."""

from prefetchd.logs.formats import EXTENDED_SQUID_CONF
from prefetchd.sandbox.site import Reply, Site, visit
from prefetchd.sandbox.squid import Squid
from tests.support.logs import visits
from tests.support.package_cache import package_cache
from tests.support.processes import wait_for
from tests.support.registries import PYPI, UNRELATED

ME = "127.0.0.9"


def lasting(seconds, **more):
    return Reply(headers={"Cache-Control": f"max-age={seconds}"}, **more)


def learn(cli, squid, urls):
    """Six clients once asked for `urls`, and Squid has none of them now."""
    cli.beside(squid)
    cli.configure(mining={"history": "off"})
    (old := cli.directory / "old.log").write_text(visits(urls))
    cli.run("train", old)


def browse(squid, url):
    before = squid.access_log.read_text().count(ME)
    result = visit(squid.port, url, ME)
    wait_for(lambda: squid.access_log.read_text().count(ME) > before, "the line")
    return result


def by_name(report, field="cached"):
    return {entry["url"].rpartition("/")[2]: entry[field] for entry in report["objects"]}


def test_a_reply_that_is_no_object_is_named_by_its_status(cli, squid, site):
    cli.beside(squid)
    site.default = Reply(status=404)
    assert "the origin answered 404" in cli.run("hoard", site.url("/a"), code=1).stderr


def test_a_visit_goes_on_without_the_origin_and_its_miss_is_in_the_next_hoard(either_database, squid, site):
    cli = either_database
    first, *rest = (site.url(f"/{name}") for name in "abcd")
    learn(cli, squid, [first, *rest, site.url("/logout")])
    browse(squid, first)
    assert by_name(cli.json("hoard", "--client", ME, "--no-popular")) == dict.fromkeys("bcd", "fresh")

    site.stop()
    assert [browse(squid, url)[:2] for url in rest] == [(200, True)] * 3
    assert browse(squid, site.url("/new")).status == 503
    assert browse(squid, site.url("/unsubscribe")).status == 503

    with Site(port=site.port) as back:
        report = cli.json("hoard")
        assert [seen.path for seen in back.seen] == ["/new"]
    assert by_name(report, "reason")["new"] == "failed"
    assert browse(squid, site.url("/new")).hit
    assert site.count("/logout") == 0


def test_a_hoard_is_no_demand_even_when_it_fails(cli, squid, site):
    site.pages["/b"] = Reply(status=503)
    learn(cli, squid, [site.url("/a"), site.url("/b")])
    assert by_name(cli.json("hoard"), "result") == {"a": "fetched", "b": "throttled"}
    browse(squid, site.url("/a"))
    cli.run("hoard", "--dry-run")
    assert cli.sql("SELECT count(*) FROM access_log") == [(13,)]
    assert cli.sql("SELECT count(*) FROM failed_request") == [(0,)]


def test_dry_runs_send_nothing(cli, squid, site):
    learn(cli, squid, [site.url("/a"), site.url("/b")])
    assert by_name(cli.json("hoard", "--dry-run")) == {"a": None, "b": None}
    cli.configure(prefetch={"dry_run": True})
    assert "prefetch.dry_run" in cli.run("hoard", "--for", "1h").stderr
    assert (site.seen, squid.access_log.read_text()) == ([], "")


def test_it_reports_what_squid_really_holds_and_does_not_try_the_hopeless_again(cli, squid, site):
    site.pages = {
        "/bare": Reply(headers={}),
        "/private": Reply(headers={"Cache-Control": "no-store"}),
        "/varies": Reply(headers={"Cache-Control": "max-age=600", "Vary": "User-Agent"}),
        "/big": Reply(bytes(600_000)),
    }
    learn(cli, squid, [site.url(path) for path in ("/good", *site.pages)])
    missing = dict.fromkeys(["private", "varies", "big"], "missing")
    assert by_name(cli.json("hoard")) == {"good": "fresh", "bare": "stale", **missing}
    again = cli.run("hoard").stdout
    assert "Left out 3: a hoard of the last week could not cache it" in again
    assert "Squid holds 2 of 2: 1 fresh, 1 stale." in again
    assert site.count("/private") == 1
    site.stop()
    assert browse(squid, site.url("/bare")).status == 200


def test_for_leaves_out_what_will_be_stale_and_renews_what_can_last(cli, squid, site):
    aged = Reply(headers={"Cache-Control": "max-age=36000", "Age": "30000"})
    site.pages = {"/long": lasting(86400), "/short": lasting(600), "/unseen": lasting(600), "/aged": aged}
    learn(cli, squid, [site.url(path) for path in site.pages])
    browse(squid, site.url("/short"))
    browse(squid, site.url("/aged"))
    site.pages["/aged"] = lasting(36000)

    plan = cli.json("hoard", "--for", "8h", "--dry-run")
    assert plan["left_out"] == [{"url": site.url("/short"), "why": "stale"}]
    assert len(site.seen) == 2
    assert by_name(cli.json("hoard", "--for", "8h")) == {"long": "fresh", "aged": "fresh", "unseen": "stale"}
    assert (site.count("/short"), site.count("/aged")) == (1, 2)

    squid.stop()
    squid.start()
    assert "unseen" not in by_name(cli.json("hoard", "--for", "8h", "--dry-run"))
    assert "unseen" in by_name(cli.json("hoard", "--for", "5m", "--dry-run"))


def test_for_goes_by_squids_refresh_patterns(cli, site):
    site.default = Reply(headers={})
    with Squid("refresh_pattern . 1440 20% 4320") as squid:
        learn(cli, squid, [site.url("/a"), site.url("/b")])
        browse(squid, site.url("/a"))
        assert by_name(cli.json("hoard", "--for", "8h")) == {"a": "fresh", "b": "fresh"}


def test_a_cache_that_is_too_small_shows_in_the_result(cli, site):
    site.default = Reply(bytes(200_000))
    cli.configure(prefetch={"concurrency": 1})
    with Squid("cache_mem 1 MB") as squid:
        learn(cli, squid, [site.url(f"/{number}") for number in range(8)])
        assert "its cache may be too small" in cli.run("hoard").stdout


def test_it_fails_when_nothing_could_be_hoarded(cli, site):
    with Squid("http_access deny all") as squid:
        learn(cli, squid, [site.url("/a"), site.url("/b")])
        assert "Squid refused us" in cli.run("hoard", "--quiet", code=1).stderr
        squid.stop()
        assert "Cannot reach Squid" in cli.run("hoard", code=1).stderr


def test_it_asks_as_clients_did_and_leaves_what_they_read_in_parts(cli, site):
    site.default = Reply(headers={"Cache-Control": "max-age=600", "Vary": "Accept, Accept-Encoding"})
    npm = {"Accept": "application/json", "Accept-Encoding": "gzip,deflate"}
    with Squid(EXTENDED_SQUID_CONF, log_format="prefetchd") as squid:
        cli.beside(squid)
        for client in ("127.0.0.11", "127.0.0.12"):
            visit(squid.port, site.url("/index"), client, npm)
            visit(squid.port, site.url("/film"), client)
        for client in ("127.0.0.13", ME):
            assert visit(squid.port, site.url("/film"), client, {"Range": "bytes=1-2"}).status == 206
        wait_for(lambda: ME in squid.access_log.read_text(), "the line")
        squid.stop()
        squid.start()
        report = cli.json("hoard", site.url("/index"), site.url("/film"))
        assert by_name(report) == {"index": "fresh"}
        assert report["left_out"] == [{"url": site.url("/film"), "why": "in_parts"}]
        assert visit(squid.port, site.url("/index"), ME, npm).hit


def test_a_squid_that_ignores_cache_control_is_not_believed_about_the_hours_ahead(cli, site):
    site.pages = {"/brief": lasting(120), "/lasting": lasting(86400)}
    with Squid(port_options="accel ignore-cc allow-direct") as squid:
        cli.beside(squid)
        report = cli.json("hoard", "--for", "12h", *map(site.url, site.pages))
    assert by_name(report) == {"brief": "stale", "lasting": "fresh"}


def test_unknown_sizes_are_not_guessed_and_a_spent_budget_is_told_even_when_quiet(cli, squid, site):
    learn(cli, squid, [site.url("/a")])
    site.default = Reply(bytes(200_000))
    hoard = "hoard", *(site.url(f"/{number}") for number in range(9)), "--no-popular", "--budget"
    assert "9 objects, of unknown size" in cli.run(*hoard, "500KB", "--dry-run").stdout
    assert "no room for 6 objects" in cli.run(*hoard, "500KB", "--quiet").stderr
    assert "no room for 7 objects" in cli.run(*hoard, "2", "--quiet").stderr
    assert cli.run(*hoard, "5MB", "--quiet").stderr == ""


def test_packages_are_kept_whatever_cookie_comes_with_them_and_pages_are_not(cli, squid, site):
    paths = "/left", "/left/-/left-1.0.0.tgz", "/page"
    learn(cli, squid, [site.url(path) for path in paths])
    site.default = Reply(headers={"Cache-Control": "max-age=600", "Set-Cookie": "visitor=1"})
    results = by_name(cli.json("hoard"), "result")
    assert results == {"left": "fetched", "left-1.0.0.tgz": "fetched", "page": "sets_cookie"}


def moved(location):
    return Reply(b"", 301, {"Location": location, "Cache-Control": "max-age=600"})


def test_redirects_are_followed_and_each_target_passes_the_guard(cli, squid, site):
    cli.beside(squid)
    site.pages = {
        "/a": moved("b"),
        "/b": moved(site.url("/file", "user:secret@cdn.origin.test")),
        "/bye": moved("/logout"),
        "/signed": moved("/blob?expires=secret"),
        "/round": moved("/round"),
        "/nowhere": moved("mailto:secret"),
        **{f"/far{number}": moved(f"/far{number + 1}") for number in range(20)},
    }
    report = cli.json("hoard", *map(site.url, ["/a", "/bye", "/signed", "/round", "/nowhere", "/far0"]))
    assert by_name(report)["file"] == "fresh"
    assert [entry["url"] for entry in report["left_out"]] == [site.url("/logout"), site.url("/blob?")]
    assert "secret" not in str(report) + str(site.seen)
    assert [site.count(path) for path in ("/logout", "/round", "/far5", "/far6")] == [0, 1, 1, 0]
    site.stop()
    assert all(visit(squid.port, url).hit for url in (site.url("/a"), site.url("/file", "cdn.origin.test")))


def test_a_redirect_from_a_guess_is_followed_only_to_what_clients_have_asked_for(cli, squid, site):
    learn(cli, squid, [site.url("/a"), site.url("/b")])
    site.pages["/a"] = moved("/portal")
    assert cli.json("hoard")["left_out"] == [{"url": site.url("/portal"), "why": "few_clients"}]
    assert site.count("/portal") == 0


def test_the_targets_of_redirects_keep_to_the_budget(cli, squid, site):
    cli.beside(squid)
    site.pages = {f"/{number}": moved(f"/file{number}") for number in range(6)}
    site.default = Reply(bytes(200_000))
    done = cli.run("hoard", *map(site.url, site.pages), "--budget", "500KB")
    assert "no room for 3 objects" in done.stderr
    assert sum(seen.path.startswith("/file") for seen in site.seen) == 3


def test_it_warns_of_a_host_that_clients_get_a_tunnel_to(cli):
    with package_cache(cli) as cache:
        urls = [cache.origin.url("/simple/package0/", host) for host in (PYPI, UNRELATED)]
        warnings = cli.run("hoard", "--quiet", *urls).stderr
    assert f"tunnel to {UNRELATED}" in warnings
    assert PYPI not in warnings
