"""Each fault is said once, costs no line, and mends by itself."""

import itertools
import os
import resource
import shutil
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from prefetchd.sandbox.site import Reply
from prefetchd.sandbox.squid import Squid
from tests.support.lab import Lab
from tests.support.logs import line
from tests.support.processes import wait_for


def append(lab, *paths):
    """Lines for which no request was made."""
    with lab.cli.log.open("a") as log:
        log.writelines(line(time.time(), lab.url(path)) for path in paths)


def test_squid_down(lab):
    lab.teach(["/a", "/b"], ["/c", "/d"], ["/x", "/y"])
    daemon = lab.cli.start()
    lab.squid.stop()
    append(lab, "/a", "/c")
    daemon.wait_to_say("proxy_down: ", times=2)
    lab.squid.start()
    lab.visit("/x")
    daemon.wait_to_say("recovered: proxy")
    assert lab.visit("/y").hit
    assert daemon.output.count("cannot reach Squid") == 1
    assert [seen.path for seen in lab.site.seen] == ["/x", "/y"], "something went round the proxy"


def test_origins_that_hang_or_never_end_are_given_up(lab):
    lab.cli.configure(prefetch={"timeout": "2s", "max_size": "100KB", "concurrency": 1, "stale_after": "60s"})
    lab.site.pages["/hangs"] = Reply(delay=600)
    lab.site.pages["/endless"] = Reply(lambda: itertools.repeat(b"x" * 10_000, 100_000))
    hangs = lab.site.url("/hangs", "cdn.origin.test")
    lab.teach(["/1", hangs], ["/2", "/endless"], ["/3", "/fine"])
    daemon = lab.cli.start()
    append(lab, "/1", "/2", "/3")
    for said in (f"failed: {hangs}", f"too_big: {lab.url('/endless')}", f"fetched: {lab.url('/fine')}"):
        daemon.wait_to_say(said)


def test_a_locked_database(lab):
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start()
    with closing(sqlite3.connect(lab.cli.settings.database.sqlite_path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        lab.visit("/first")
        daemon.wait_to_say("database is locked")
        lab.visit("/a")
        lab.wait_for_line("/b")
        # The file goes away before it could be stored.
        lab.squid.access_log.unlink()
        lab.squid.rotate()
    daemon.wait_to_say("recovered: database")
    assert [lab.stored(path) for path in ("/first", "/a", "/b")] == [1, 7, 6]
    assert daemon.output.count("database is locked") == 1


def test_a_full_disk(lab):
    lab.teach(["/a", "/b"], ["/b", "/c"], ["/x", "/y"])
    lab.cli.configure(logging={"level": "info"})
    daemon = lab.cli.start()
    # The daemon's messages fit under this limit; no page of the database does.
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (8000, resource.RLIM_INFINITY))
    lab.visit("/first")
    daemon.wait_to_say("the lines wait in the log")
    lab.visit("/a")
    lab.wait_for_line("/b")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    daemon.wait_to_say("recovered: database")
    assert [lab.stored(path) for path in ("/first", "/a", "/b")] == [1, 7, 12]
    assert daemon.output.count("the lines wait in the log") == 1


def test_a_database_that_is_away_at_the_start(lab, postgres):
    lab.cli.configure(database={"url": postgres.new_database()})
    lab.teach(["/a", "/b"])
    postgres.stop()
    try:
        daemon = lab.cli.start()
        lab.visit("/first")
    finally:
        postgres.start()
    daemon.wait_to_say("recovered: database")
    daemon.wait_to_say("loaded 1 rule")
    wait_for(lambda: lab.stored("/first") == 1)
    assert daemon.output.count(" warning ") == 1


def test_an_unreadable_log(lab):
    lab.teach(["/a", "/b"])
    lab.cli.log = lab.cli.directory / "access.log"
    lab.cli.configure(squid={"access_log": str(lab.cli.log)})
    lab.cli.log.touch(0o000)
    # Root reads any file, unless it gives up that power.
    as_user = [shutil.which("setpriv"), "--bounding-set=-dac_override,-dac_read_search"] * (os.geteuid() == 0)
    daemon = lab.cli.start(prefix=as_user)
    daemon.wait_to_say("Permission denied")
    lab.cli.log.chmod(0o600)
    append(lab, "/a")
    lab.wait_for_line("/b")
    daemon.wait_to_say("recovered: log")
    wait_for(lambda: lab.stored("/a") == 7)
    assert daemon.output.count("Permission denied") == 1


def test_squids_own_messages_among_the_requests_are_no_trouble(lab):
    daemon = lab.cli.start()
    lab.visit("/a", "127.0.0.1")
    wait_for(lambda: lab.stored("/a") == 1)
    with lab.cli.log.open("a") as log:
        log.write("2023/11/14 22:13:34 kid1| Reconfiguring Squid Cache\n" * 50)
    lab.visit("/b", "127.0.0.1")
    wait_for(lambda: lab.stored("/b") == 1)
    assert "malformed" not in daemon.output
    assert "not parse" not in daemon.output


def test_lines_in_an_unknown_format_are_reported_once_and_read_after_a_reload(lab):
    daemon = lab.cli.start()
    with lab.cli.log.open("a") as log:
        log.writelines(
            f"{time.time():.3f}|192.0.2.1|TCP_MISS|200|GET|{lab.url('/a')}\n" for _ in range(20_000)
        )
    daemon.wait_to_say("not parse")
    lab.cli.configure(squid={"log_format": "%ts.%03tu|%>a|%Ss|%03>Hs|%rm|%ru"})
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: lab.stored("/a") == 20_000)
    assert daemon.output.count(" warning ") <= 4


@pytest.mark.parametrize("status", [429, 503])
def test_a_host_that_asks_for_a_pause_gets_it(lab, status):
    lab.site.pages["/b"] = Reply(status=status, headers={"Retry-After": "600"})
    elsewhere = lab.site.url("/y", "cdn.origin.test")
    lab.teach(["/a", "/b"], ["/c", "/d"], ["/x", elsewhere])
    daemon = lab.cli.start()
    lab.visit("/a")
    daemon.wait_to_say("throttled: ")
    append(lab, "/a", "/c", "/x")
    lab.wait_for_line(elsewhere)
    assert (lab.site.count("/b"), lab.site.count("/d")) == (1, 0)


@pytest.mark.parametrize(
    "reply",
    [
        Reply(headers={"Cache-Control": "no-store"}),
        Reply(headers={"Cache-Control": "no-cache", "ETag": '"1"'}),
        Reply(headers={"Cache-Control": "max-age=600", "Vary": "User-Agent"}),
        Reply(headers={"Cache-Control": "max-age=600", "Set-Cookie": "id=1"}),
        Reply(b"x" * 530_000),
    ],
    ids=["no-store", "no-cache", "varies by browser", "sets a cookie", "too big for this Squid"],
)
def test_a_useless_url_is_left_alone_and_the_next_rule_gets_its_turn(lab, reply):
    lab.site.pages["/b"] = reply
    lab.teach(["/a", "/b", "/c"])
    daemon = lab.cli.start()
    lab.visit("/a")
    daemon.wait_to_say(f": {lab.url('/b')} after")
    lab.visit("/a")
    lab.wait_for_line("/c")
    assert lab.site.count("/b") == 1


def test_a_403_from_squid_comes_with_the_cure_once(cli, site):
    with Squid("acl us src 127.0.0.2\nhttp_access deny us") as squid:
        lab = Lab(cli, squid, site)
        cli.configure(squid={"source_address": "127.0.0.2"}, logging={"level": "debug"})
        lab.teach(["/a", "/b"], ["/x", "/y"])
        daemon = cli.start()
        append(lab, "/a", "/x")
        daemon.wait_to_say("denied: ", times=2)
    assert daemon.output.count("acl prefetchd src 127.0.0.2") == 1


def test_a_407_comes_with_the_cure_and_a_login_works_and_is_never_printed(cli, site):
    script = (
        'while read -r x; do case $x in "us s3cret@pw"|"us s3cret%40pw") echo OK;; *) echo ERR;; esac; done'
    )
    squid = Squid(
        "auth_param basic program /bin/sh {directory}/check\n"
        "acl known proxy_auth REQUIRED\nhttp_access deny !known"
    )
    (squid.directory / "check").write_text(script)
    with squid:
        lab = Lab(cli, squid, site)
        cli.configure(
            squid={"proxy": squid.url.replace("//", "//us:s3cret-typo@")}, logging={"level": "debug"}
        )
        lab.teach(["/a", "/b"], ["/x", "/y"])
        daemon = cli.start()
        append(lab, "/a")
        daemon.wait_to_say("Squid wants a login")
        cli.configure(squid={"proxy": squid.url.replace("//", "//us:s3cret%40pw@")})
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_to_say("reloaded")
        append(lab, "/x")
        daemon.wait_to_say("fetched: ")
        daemon.stop()
    assert "s3cret" not in daemon.output
    assert "Proxy-Authorization" not in site.seen[0].headers
