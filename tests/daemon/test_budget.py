"""The budget strategy beside a real Squid, with no training."""

import time

from tests.support.logs import visits
from tests.support.processes import wait_for


def test_it_learns_from_the_log_and_resumes_after_a_restart(lab):
    lab.cli.configure(prefetch={"strategy": "budget"})
    daemon = lab.cli.start()
    with lab.squid.access_log.open("a") as log:
        for first, second in (("/a", "/b"), ("/x", "/y")):
            log.write(
                visits(
                    [lab.url(first), lab.url(second)], start=time.time() - (9000 if first == "/a" else 5000)
                )
            )
    wait_for(lambda: lab.stored("/y") == 6, "the old lines to be read")
    assert lab.site.count("/b") == 0

    lab.visit("/a")
    lab.wait_for_line("/b", times=7)
    assert lab.visit("/b").hit

    daemon.stop()
    lab.cli.sql("DELETE FROM access_log")  # so that only the snapshot can know
    lab.cli.start()
    lab.visit("/x")
    lab.wait_for_line("/y", times=7)
    assert lab.visit("/y").hit
    assert [lab.site.count(path) for path in ("/b", "/y")] == [1, 1]
