import signal
import time

from tests.support.logs import line
from tests.support.processes import wait_for


def test_a_line_far_back_in_a_backlog_starts_no_prefetch_but_is_stored(lab):
    lab.teach(["/a", "/b"], ["/x", "/y"])
    lab.cli.configure(prefetch={"stale_after": "1h"})
    daemon = lab.cli.start()
    daemon.process.send_signal(signal.SIGSTOP)
    lines = [line(time.time(), lab.url(path)) for path in ("/a", "/" + "f" * 4000, "/x")]
    with lab.cli.log.open("ab", buffering=0) as log:
        log.write((lines[0] + lines[1] * 3000 + lines[2]).encode())
    daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: lab.site.count("/y") and lab.stored("/x") == 7)
    assert (lab.site.count("/b"), lab.stored("/a")) == (0, 7)
