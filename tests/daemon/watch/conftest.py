import pytest

from prefetchd.sandbox.site import Reply
from tests.support.watching import StatusPort


@pytest.fixture
def port(cli):
    return StatusPort(cli)


@pytest.fixture
def helped(lab, port):
    """A daemon with one prefetch used, one wasted and one skipped."""
    lab.site.pages["/b"] = Reply(delay=0.2)
    lab.site.pages["/y"] = Reply(headers={"Cache-Control": "no-store"})
    lab.teach(["/a", "/b"], ["/x", "/y"])
    daemon = lab.cli.start()
    lab.visit("/a")
    port.wait_for("outcomes_total:fetched", 1)
    for path in ("/a", "/b", "/x"):
        lab.visit(path)
    port.wait_for("used_total", 1)
    port.wait_for("wasted_total", 1)
    return daemon
