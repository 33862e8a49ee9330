"""`prefetchd doctor`, against real Squids."""

import json
import socket
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from prefetchd.doctor.proxy import PROBE_HOST
from prefetchd.logs.formats import EXTENDED_SQUID_CONF
from prefetchd.sandbox.site import Reply, visit
from prefetchd.sandbox.squid import Squid
from tests.support.lab import Lab
from tests.support.logs import T0, line, visits
from tests.support.processes import wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
# The private Squid allows only a list of sites. This puts the doctor's probes on it.
OPEN = f"acl sandbox_sites dstdomain -n 127.0.0.1 {PROBE_HOST}\n"
HELD_BACK = {"headers", "object_size", "ranges"}  # by Squid's defaults


@pytest.fixture
def beside(cli):
    with ExitStack() as stack:

        def start(extra="", **options):
            cli.beside(squid := stack.enter_context(Squid(extra, **options)))
            return squid

        yield start


def doctor(cli, *arguments, code=0):
    report = json.loads(cli.run("doctor", "--json", *arguments, code=code).stdout)
    assert report["ok"] == (code == 0)
    return {check["check"]: check for check in report["checks"]}


def faults(checks):
    return {name: check["level"] for name, check in checks.items() if check["level"] in ("warn", "fail")}


@pytest.mark.parametrize("log_format", ["squid", "combined"])
def test_a_new_setup_passes_and_no_origin_is_asked_and_no_file_left(cli, beside, log_format):
    squid = beside(OPEN, log_format=log_format)
    checks = doctor(cli)
    assert faults(checks) == dict.fromkeys(["privilege", "rules", *HELD_BACK], "warn")
    assert checks["own_lines"]["level"] == checks["log_delay"]["level"] == "ok"
    assert all("HIER_NONE" in each and "504" in each for each in squid.access_log.read_text().splitlines())
    assert list(cli.directory.iterdir()) == [cli.config]
    assert cli.json("inspect")["clients"] == 0


def test_a_squid_that_allows_only_some_sites_is_asked_about_one_from_its_log(cli, squid, site):
    lab = Lab(cli, squid, site)
    site.default = Reply(headers={"Cache-Control": "no-store"})
    assert "prefetchd doctor URL" in doctor(cli, code=1)["access"]["cure"]
    lab.teach(["/a", "/b"])
    lab.visit("/a")
    lab.wait_for_line("/a")
    assert set(faults(doctor(cli))) == HELD_BACK
    assert len(site.seen) == 1


def test_given_a_url_it_proves_that_a_prefetch_becomes_a_hit(cli, squid, site):
    cli.beside(squid)
    assert "the next request was a hit" in cli.run("doctor", site.url("/b")).stdout
    assert visit(squid.port, site.url("/b"), "127.0.0.10").hit
    assert "proves nothing" in doctor(cli, site.url("/b"))["prefetch"]["message"]
    assert site.count("/b") == len(site.seen) == 1
    assert cli.json("inspect")["clients"] == 1


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (Reply(headers={"Cache-Control": "no-store"}), "would not serve this reply (200)"),
        (Reply(b"x" * 600_000), "maximum_object_size_in_memory 1 MB"),
        (Reply(status=503), "answered 503"),
    ],
)
def test_a_prefetch_that_gives_no_hit_fails_with_its_cause(cli, squid, site, reply, said):
    cli.beside(squid)
    site.default = reply
    assert said in cli.run("doctor", site.url("/b"), code=1).stdout


@pytest.mark.parametrize("url", ["origin.test/a", "http://me:hush@origin.test/", "http://origin.test/logout"])
def test_a_url_that_the_daemon_would_not_fetch_is_refused(cli, url):
    said = cli.run("doctor", url, code=2).stderr
    assert said.startswith("URL: ")
    assert "hush" not in said


def test_a_refusal_comes_with_lines_that_cure_it(cli, beside):
    cli.configure(squid={"source_address": "127.0.0.2"})
    beside(OPEN + "http_access deny !localhost")
    access = doctor(cli, code=1)["access"]
    assert access["level"] == "fail"
    beside(OPEN + "\n".join([*access["squid_conf"], "http_access deny !localhost"]))
    assert "known by its address" in doctor(cli)["own_lines"]["message"]


def test_a_wrong_login_is_named_but_not_printed(cli, beside):
    squid = beside(
        OPEN + "auth_param basic program /bin/sh {directory}/refuse\n"
        "auth_param basic children 1 startup=0\nacl users proxy_auth REQUIRED\nhttp_access deny !users"
    )
    (squid.directory / "refuse").write_text("while read -r _; do echo ERR; done")
    cli.configure(squid={"proxy": f"http://me:hush@127.0.0.1:{squid.port}"})
    done = cli.run("doctor", code=1)
    assert "wants a login (407)" in done.stdout
    assert "hush" not in done.stdout + done.stderr


def test_a_buffered_log_is_noticed(cli, beside):
    beside(OPEN + "buffered_logs on", log_module="daemon")
    assert doctor(cli)["log_delay"]["squid_conf"] == ["buffered_logs off"]


def test_another_squids_log_is_noticed(cli, beside):
    beside(OPEN)
    (other := cli.directory / "other.log").touch()
    cli.configure(squid={"access_log": str(other)})
    assert "did not show" in doctor(cli, code=1)["own_lines"]["message"]


def test_lines_that_pass_for_a_users_are_noticed(cli, beside):
    cli.configure(squid={"source_address": "127.0.0.2"})
    beside(
        OPEN + "logformat masked %ts.%03tu %tr 127.0.0.0 %Ss/%03>Hs %<st %rm %ru - %Sh/- -",
        log_format="masked",
    )
    assert "passes for a user's" in doctor(cli, code=1)["own_lines"]["message"]


def test_a_closed_port_and_a_web_server_are_not_taken_for_squid(cli, site):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        cli.configure(squid={"proxy": f"http://127.0.0.1:{closed.getsockname()[1]}"})
        checks = doctor(cli, code=1)
    assert "cannot reach Squid" in checks["proxy"]["message"]
    assert "No such file" in checks["log"]["message"]
    cli.configure(squid={"proxy": f"http://127.0.0.1:{site.port}"})
    assert "answered 200" in doctor(cli, code=1)["proxy"]["message"]


@pytest.mark.parametrize(
    ("text", "check", "code"),
    [
        (line(T0, "example.org:443", tag="TCP_TUNNEL/200", method="CONNECT"), "tunnels", 0),
        (line(T0, "http://example.org/search?"), "queries", 0),
        ("\x1b[2J not a log\n", "format", 1),
    ],
)
def test_a_log_that_cannot_be_helped_is_explained(cli, beside, text, check, code):
    with beside(OPEN).access_log.open("a") as log:
        log.writelines(text.replace("192.0.2.10", f"192.0.2.{client}") for client in range(50))
    checks = doctor(cli, code=code)
    assert set(faults(checks)) == {check, "privilege", "rules", *HELD_BACK}
    assert checks[check]["cure"]


def test_a_bad_config_exits_with_2(cli):
    cli.configure(mining={"min_suport": 1})
    assert "did you mean mining.min_support?" in doctor(cli, code=2)["config"]["message"]


def test_the_database_is_read_but_not_made_and_old_rules_are_noticed(either_database, beside):
    cli = either_database
    beside(OPEN)
    assert doctor(cli)["rules"]["message"] == "none yet"
    if not cli.settings.database.sqlite_path:
        assert cli.sql("SELECT * FROM pg_tables WHERE schemaname = 'public'") == []
    (past := cli.directory / "past.log").write_text(visits(["http://origin.test/a", "http://origin.test/b"]))
    cli.run("train", past)
    assert doctor(cli)["rules"]["level"] == "ok"
    cli.sql(f"UPDATE store_state SET trained_at = {time.time() - 9 * 86400}")
    rules = doctor(cli)["rules"]
    assert (rules["level"], rules["message"]) == ("warn", "1, trained 9.0 days ago")
    cli.sql("UPDATE alembic_version SET version_num = '9999'")
    assert doctor(cli, code=1)["database"]["cure"] == "Upgrade prefetchd."


def test_a_database_that_cannot_be_used_fails_without_its_password(cli, beside, postgres):
    beside(OPEN)
    (cli.directory / "prefetchd.db").write_text("not a database, " * 100)
    assert "not a database" in doctor(cli, code=1)["database"]["message"]
    cli.configure(database={"url": f"postgresql://nobody:hush@127.0.0.1:{postgres.port}/nothing"})
    checks = doctor(cli, code=1)
    assert checks["database"]["level"] == "fail"
    assert "hush" not in str(checks)


def test_what_holds_the_gain_back_is_named_with_lines_that_cure_it(cli, beside, site):
    beside(OPEN + "collapsed_forwarding on")
    checks = doctor(cli)
    assert set(faults(checks)) == {"collapsing", "privilege", "rules", *HELD_BACK}
    cures = [*checks["collapsing"]["squid_conf"], *checks["object_size"]["squid_conf"]]
    cures += ["collapsed_forwarding on", checks["headers"]["squid_conf"][0]]
    beside(OPEN + "\n".join(reversed(cures)), log_format="prefetchd")
    site.default = Reply(b"x" * 4_000_000)
    assert set(faults(doctor(cli, site.url("/large")))) == {"privilege", "rules", "ranges"}


def test_a_url_is_proved_in_the_variant_of_the_history(cli, beside, site):
    site.default = Reply(headers={"Cache-Control": "max-age=600", "Vary": "Accept"})
    squid = beside(EXTENDED_SQUID_CONF, log_format="prefetchd")
    assert "guessed here" in doctor(cli, site.url("/unseen"))["prefetch"]["cure"]
    json_please = {"Accept": "application/json"}
    for client in range(10, 16):
        visit(squid.port, site.url("/mined"), f"127.0.0.{client}", json_please)
    wait_for(lambda: "127.0.0.15" in squid.access_log.read_text(), "the lines")
    cli.run("train")
    squid.access_log.write_text("")
    squid.stop()
    squid.start()
    visit(squid.port, site.url("/recent"), "127.0.0.10", json_please)
    wait_for(lambda: "/recent" in squid.access_log.read_text(), "the line")
    squid.stop()
    squid.start()
    for url in site.url("/mined"), site.url("/recent"):
        assert doctor(cli, url)["prefetch"]["level"] == "ok"
        assert visit(squid.port, url, "127.0.0.10", json_please).hit
    for readers, code in ((1, 0), (2, 2)):
        visit(squid.port, url, f"127.0.0.{20 + readers}", json_please | {"Range": "bytes=1-2"})
        wait_for(lambda readers=readers: squid.access_log.read_text().count("/206") == readers, "the line")
        assert ("in parts" in cli.run("doctor", url, code=code).stderr) == bool(code)


def test_a_page_that_varies_by_accept_is_a_warning_only_while_the_log_lacks_that_header(cli, beside, site):
    site.default = Reply(headers={"Cache-Control": "max-age=600", "Vary": "Accept"})
    beside()
    assert "prefetchd.conf" in doctor(cli, site.url("/index"))["prefetch"]["cure"]


def test_the_setting_that_makes_ranges_safe_is_asked_for_and_its_cure_holds(cli, beside):
    beside(OPEN + "range_offset_limit 1 MB")
    found = doctor(cli)["ranges"]
    assert found["level"] == "warn"
    assert all(each in (DEPLOY / "squid/prefetchd.conf").read_text() for each in found["squid_conf"])
    beside(OPEN + "\n".join(found["squid_conf"]))
    assert doctor(cli)["ranges"]["level"] == "ok"


def test_a_squid_that_looks_up_every_name_passes_without_dns(cli, beside, site):
    cli.configure(squid={"source_address": "127.0.0.2"})
    # As in Debian's Squid 6 and 7, a dst ACL comes before the snippet. This Squid's DNS never answers.
    first = "acl local dst 127.0.0.0/8\nacl site dstdomain -n .origin.test\nhttp_access deny local !site\n"
    squid = beside(OPEN + first)
    assert doctor(cli)["access"]["level"] == "warn"
    visit(squid.port, site.url("/a"), "127.0.0.10")
    wait_for(lambda: "127.0.0.10" in squid.access_log.read_text(), "the line")
    assert doctor(cli)["access"]["level"] == "ok"


def test_a_refusal_by_redirect_is_no_sign_of_another_server(cli, beside, site):
    beside("deny_info http://origin.test/barred sandbox_sites")
    assert doctor(cli, site.url("/a"))["privilege"]["level"] == "ok"
