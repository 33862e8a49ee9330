"""No command that root runs leaves a file that the service's user cannot use."""

import os

import pytest

from prefetchd.files import open_private
from tests.support.logs import visits

SERVICE = 54321

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")


def test_what_root_creates_goes_to_the_owner_of_the_folder(cli):
    (home := cli.directory / "home").mkdir()
    os.chown(home, SERVICE, SERVICE)
    cli.configure(database={"url": f"sqlite:///{home}/new/history.db"}, prefetch={"strategy": "budget"})
    cli.log.write_text(visits(["http://example.com/a", "http://example.com/b"]))

    def foreign():
        return [path for path in home.rglob("*") if path.lstat().st_uid != SERVICE]

    for command in (["train"], ["query"], ["forget", "192.0.2.1"]):
        cli.run(*command)
        assert foreign() == [], command
    cli.run("hoard", code=1)  # there is no Squid, but it takes its lock
    daemon = cli.start()
    assert foreign() == []
    daemon.stop()
    assert foreign() == []
    assert len(list(home.rglob("*"))) > 12


def test_a_file_that_a_link_leads_to_is_not_given_away(tmp_path):
    (home := tmp_path / "home").mkdir()
    os.chown(home, SERVICE, SERVICE)
    (tmp_path / "roots").touch()
    for target in ("roots", "missing"):
        (home / target).symlink_to(tmp_path / target)
        os.close(open_private(home / target))
        assert (tmp_path / target).stat().st_uid == 0
