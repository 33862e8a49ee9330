"""The main job, with a real Squid and the real command line."""

import gzip
import signal
import time

import pytest

from prefetchd.sandbox.site import BROWSER_ENCODINGS, Reply
from tests.support.logs import line
from tests.support.processes import in_background, wait_for

FRESH = {"Cache-Control": "max-age=600"}


@pytest.mark.parametrize(
    ("user", "settings"),
    [("127.0.0.10", {}), ("127.0.0.1", {}), ("127.0.0.1", {"source_address": "127.0.0.2"})],
    ids=["users elsewhere", "users on our address", "an address of our own"],
)
def test_after_a_the_user_hits_b_and_our_line_neither_triggers_nor_trains(lab, user, settings):
    lab.cli.configure(squid=settings)
    lab.teach(["/a", "/b"], ["/b", "/c"], ["/x", "/y"])
    daemon = lab.cli.start()

    assert not lab.visit("/a", user).hit
    lab.wait_for_line("/b")
    lab.visit("/x", user)
    lab.wait_for_line("/y")  # so our line for /b has been read
    assert lab.site.count("/c") == 0

    assert lab.visit("/b", user).hit
    lab.wait_for_line("/c")  # the user's own request for /b does lead on
    daemon.stop()
    lab.cli.run("train")
    assert [lab.stored(path) for path in ("/a", "/b", "/c", "/y")] == [7, 13, 6, 6]
    assert lab.site.count("/b") == 1


def test_a_miss_that_began_before_our_copy_came_does_not_make_us_ask_again(lab):
    lab.teach(["/a", "/b"], ["/x", "/y"])
    daemon = lab.cli.start()
    lab.site.pages["/b"] = Reply(delay=2)
    with in_background(lambda _: lab.visit("/b", "127.0.0.11")):
        wait_for(lambda: lab.site.count("/b"), "the slow request to reach the origin")
        del lab.site.pages["/b"]
        lab.visit("/a")
        daemon.wait_to_say(f"fetched: {lab.url('/b')}")
    lab.wait_for_line("/b", times=2)
    lab.visit("/a", "127.0.0.12")
    lab.visit("/x")
    daemon.wait_to_say(f"fetched: {lab.url('/y')}")
    assert [fields[3] for fields in lab.logged("/b")] == ["TCP_MISS/200"] * 2
    assert lab.visit("/b").hit


def test_train_knows_our_lines_after_the_daemon_was_killed_before_storing_them(lab):
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start()
    lab.visit("/a", "127.0.0.1")
    lab.wait_for_line("/b")
    daemon.kill()
    lab.visit("/b", "127.0.0.1")
    lab.wait_for_line("/b", times=2)
    lab.cli.run("train")
    assert lab.stored("/b") == 7


def test_a_variant_and_odd_urls_are_hits(lab):
    odd = ["/%7Eu/a[1]", "/x/../y//z%2f%41", '/q"|{}^\\<>', "/100%", "/é", "/frag#ment"]
    body = gzip.compress(b"text") + b"trailing bytes that a decoder would choke on"
    lab.site.pages["/vary"] = Reply(
        body, headers=FRESH | {"Vary": "Accept-Encoding", "Content-Encoding": "gzip"}
    )
    lab.teach(*([f"/page{n}", path] for n, path in enumerate(["/vary", *odd])))
    daemon = lab.cli.start()
    for number, path in enumerate(["/vary", *odd]):
        lab.visit(f"/page{number}")
        daemon.wait_to_say(f"fetched: {lab.url(path)}")
        assert lab.logged(path), "the URL did not go out as it was logged"
        assert not path.isascii() or lab.visit(path).hit
    assert [s.headers["Accept-Encoding"] for s in lab.site.seen if s.path == "/vary"] == [BROWSER_ENCODINGS]


def test_no_cookie_is_sent_no_redirect_followed_and_no_other_proxy_used(lab):
    lab.site.pages["/cookie"] = Reply(headers=FRESH | {"Set-Cookie": "id=1"})
    lab.site.pages["/moved"] = Reply(status=301, headers=FRESH | {"Location": lab.url("/target")})
    lab.teach(["/a", "/cookie"], ["/b", "/moved"])
    lab.cli.environ |= {"http_proxy": "http://127.0.0.1:1", "no_proxy": "*"}
    daemon = lab.cli.start()
    lab.visit("/a")
    daemon.wait_to_say("sets_cookie: ")
    lab.visit("/b")
    daemon.wait_to_say("fetched: ")
    daemon.stop()
    assert [seen.path for seen in lab.site.seen] == ["/a", "/cookie", "/b", "/moved"]
    assert all("Via" in seen.headers and "Cookie" not in seen.headers for seen in lab.site.seen)


def test_a_url_on_its_way_or_fresh_is_not_asked_for_again(lab):
    lab.site.pages["/b"] = Reply(delay=0.5)
    lab.teach(["/a", "/b"], ["/x", "/y"])
    daemon = lab.cli.start()
    for _ in range(3):
        lab.visit("/a")
    daemon.wait_to_say("fetched: ")
    lab.visit("/a")
    lab.visit("/x")
    lab.wait_for_line("/y")
    assert len(lab.logged("/b")) == 1


def test_old_lines_are_stored_but_start_no_prefetch(lab):
    lab.teach(["/a", "/b"], ["/x", "/y"])
    lab.visit("/a")
    lab.wait_for_line("/a")
    daemon = lab.cli.start()
    with lab.squid.access_log.open("a") as log:
        log.write(line(time.time() - 120, lab.url("/a")))
    lab.visit("/x")
    lab.wait_for_line("/y")
    daemon.stop()
    assert lab.site.count("/b") == 0
    assert lab.stored("/a") == 8


def test_a_dry_run_sends_nothing(lab):
    lab.teach(["/a", "/b"])
    lab.cli.configure(prefetch={"dry_run": True})
    daemon = lab.cli.start()
    lab.visit("/a")
    daemon.wait_to_say(f"would fetch {lab.url('/b')}")
    daemon.stop()
    assert len(lab.squid.access_log.read_text().splitlines()) == 1


def test_new_rules_are_picked_up_without_a_restart(lab):
    daemon = lab.cli.start()
    lab.teach(["/a", "/b"])
    daemon.wait_to_say("loaded 1 rule")
    lab.visit("/a")
    lab.wait_for_line("/b")
    assert lab.visit("/b").hit


def test_retrain_every_learns_from_live_traffic(lab):
    lab.cli.configure(mining={"retrain_every": "1s"})
    daemon = lab.cli.start()
    for visitor in range(5):
        lab.visit("/a", f"127.0.1.{visitor + 1}")
        time.sleep(0.01)  # the log's clock has to move
        lab.visit("/b", f"127.0.1.{visitor + 1}")
    daemon.wait_to_say("loaded 1 rule")
    daemon.stop()
    assert lab.cli.sql("SELECT antecedent, descendant FROM ass_rule_max") == [(lab.url("/a"), lab.url("/b"))]


def test_sigterm_stops_it_cleanly_in_the_middle_of_a_transfer(lab):
    lab.site.pages["/b"] = Reply(delay=600)
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start()
    lab.visit("/a")
    wait_for(lambda: lab.site.count("/b"))
    daemon.stop()
    assert lab.stored("/a") == 7


def test_sighup_applies_a_good_file_and_survives_a_bad_one(lab):
    lab.teach(["/a", "/b"], ["/x", "/y"])
    daemon = lab.cli.start()
    lab.cli.configure(guard={"deny": ["/b$"]})
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_to_say("reloaded the settings")
    lab.cli.config.write_text("[mining]\nmin_suport = 1")
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_to_say("the old settings stay")
    lab.visit("/a")
    lab.visit("/x")
    lab.wait_for_line("/y")
    assert lab.site.count("/b") == 0


def test_a_second_daemon_on_the_same_log_is_refused_whatever_its_database(lab):
    lab.cli.start()
    lab.cli.configure(database={"url": f"sqlite:///{lab.cli.directory}/other.db"})
    assert "already following" in lab.cli.run("run", code=1).stderr


@pytest.mark.parametrize("strategy", ["top", "budget"])
def test_the_first_visitor_after_an_idle_squids_restart_gains(lab, strategy):
    lab.cli.configure(prefetch={"strategy": strategy})
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start()
    lab.visit("/a")
    daemon.wait_to_say("fetched: ")
    assert lab.visit("/b").hit
    lab.wait_for_line("/b", times=2)
    lab.squid.stop()
    lab.squid.start()
    lab.visit("/a", "127.0.0.11")
    lab.wait_for_line("/b", times=3)
    assert lab.visit("/b", "127.0.0.11").hit


def test_a_variant_that_no_client_asks_for_is_given_up_with_its_cure(lab):
    lab.site.default = Reply(headers=FRESH | {"Vary": "Accept"})
    lab.teach(*([f"/a{n}", f"/b{n}"] for n in range(4)), ["/x", "/y.css"])
    daemon = lab.cli.start()
    for n in range(3):
        lab.visit(f"/a{n}")
        daemon.wait_to_say(f"fetched: {lab.url(f'/b{n}')}")
        time.sleep(0.01)  # the log's clock has to move
        assert not lab.visit(f"/b{n}", Accept="application/json").hit
    daemon.wait_to_say("vary by accept, so we have stopped fetching that kind for now. Log them")
    lab.visit("/a3")
    lab.visit("/x")
    lab.wait_for_line("/y.css")
    assert lab.site.count("/b3") == 0


def test_retry_after_holds_though_the_log_runs_an_hour_ahead(lab):
    lab.site.pages["/b"] = Reply(status=429, headers={"Retry-After": "600"})
    other = lab.site.url("/y", "cdn.origin.test")
    lab.teach(["/a", "/b"], ["/x", other])
    lab.cli.configure(squid={"access_log": str(ahead := lab.cli.directory / "ahead.log")})
    ahead.touch()
    daemon = lab.cli.start()
    for paths, said in (["/a"], "throttled: "), (["/a", "/x"], "fetched: "):
        with ahead.open("a") as log:
            log.writelines(line(time.time() + 3600, lab.url(path)) for path in paths)
        daemon.wait_to_say(said)
    daemon.stop()
    assert lab.site.count("/b") == 1


@pytest.mark.parametrize(("status", "sent"), [(500, 1), (429, 0)])
def test_waiting_work_is_dropped_only_when_its_host_asks_for_a_pause(lab, status, sent):
    lab.site.pages["/b"] = Reply(status=status, headers={})
    lab.cli.configure(prefetch={"per_host": 1})
    lab.teach(["/a", "/b"], ["/x", "/y"])
    daemon = lab.cli.start()
    with lab.squid.access_log.open("a") as log:
        log.write("".join(line(time.time(), lab.url(path)) for path in ("/a", "/x")))
    daemon.wait_to_say(f"{'fetched' if sent else 'dropped'}: {lab.url('/y')}")
    assert lab.site.count("/y") == sent
