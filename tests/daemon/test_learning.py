"""The budget strategy and rules by group, in the real daemon."""

import time

from tests.support.logs import visits


def test_budget_learns_from_live_lines_and_resumes_after_a_restart(lab):
    lab.cli.configure(prefetch={"strategy": "budget"})
    daemon = lab.cli.start()
    with lab.cli.log.open("a") as log:
        log.write(visits([lab.url("/a"), lab.url("/b")], count=20, start=time.time() - 86400))
    lab.visit("/a")
    lab.wait_for_line("/b", times=21)
    assert lab.visit("/b").hit
    daemon.stop()

    lab.cli.sql("DELETE FROM access_log")  # so only what the daemon saved can tell it
    lab.squid.stop()
    lab.squid.start()
    lab.cli.start()
    lab.visit("/a", "127.0.0.11")
    lab.wait_for_line("/b", times=23)
    assert lab.visit("/b", "127.0.0.11").hit


def test_a_running_daemon_unlearns_a_forgotten_client(lab):
    lab.cli.configure(prefetch={"strategy": "budget"})
    lab.teach(["/a", "/b"])
    daemon = lab.cli.start()
    for path in ("/a", "/private", "/a", "/private"):
        lab.visit(path)
    lab.wait_for_line("/private", times=2)
    lab.cli.run("forget", "127.0.0.10")
    daemon.wait_to_say("learned afresh")
    daemon.stop()
    (learned,) = lab.cli.settings.state_dir.glob("*/learned-*")
    assert b"/private" not in learned.read_bytes()


def test_a_group_gets_its_own_rule_and_falls_back_to_everybodys(lab):
    lab.cli.configure(mining={"by_group": True}, query={"groups": {"lab": ["198.51.100.0/24", "127.0.0.10"]}})
    theirs = visits([lab.url("/a"), lab.url("/theirs")], count=5, start=time.time() - 86400)
    lab.cli.log.write_text(theirs.replace(" 192.0.2.", " 198.51.100."))
    lab.cli.run("train")
    lab.teach(["/a", "/usual"], ["/x", "/y"])
    daemon = lab.cli.start()
    for client, path, fetched in (
        ("127.0.0.10", "/a", "/theirs"),
        ("127.0.0.10", "/x", "/y"),
        ("127.0.0.11", "/a", "/usual"),
    ):
        assert not lab.site.count(fetched)
        lab.visit(path, client)
        daemon.wait_to_say(f"fetched: {lab.url(fetched)}")
