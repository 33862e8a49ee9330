import sys

from prefetchd.ecosystems.base import Requirement
from prefetchd.sandbox.site import Reply, Site
from tests.ecosystems.fixtures import python
from tests.ecosystems.test_walk import PYTHON, walked
from tests.support.runners import Runner


def test_the_first_project_that_real_pip_adds_for_an_extra_shows_that_extra(tmp_path, monkeypatch):
    requires = ["plain", 'z; extra == "fast"', 'a; extra == "fast"', 'a; extra == "all"', 'z; extra == "all"']
    leaves = [(name, "1.0", "", [], "") for name in ("plain", "a", "z")]
    monkeypatch.setattr(python, "_FILES", [("app", "1.0", "", requires, ""), *leaves])
    pages = python.pages("")
    with Site(Reply(b"", 404, {})) as site:
        site.pages |= {
            path: Reply(body, headers={"Content-Type": "text/html"}) for path, body in pages.items()
        }
        options = "--disable-pip-version-check", "--no-cache-dir", f"-ihttp://127.0.0.1:{site.port}/simple/"
        Runner(tmp_path).run(sys.executable, "-m", "pip", "download", *options, "app[fast]")
    asked = [seen.path.split("/")[2] for seen in site.seen if seen.path.startswith("/simple/")]
    walk = walked(
        PYTHON,
        [Requirement("app")],
        lambda path: (pages.get(f"/{path}") or pages[f"/simple/{path}"]).decode(),
    )
    unexpected = next(name for name in asked if not walk.repository_of(name))
    assert walk.root_needing(unexpected).details == {"fast"}
