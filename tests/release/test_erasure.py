"""What the first release's database does not say of keys, pruning and `forget` is worked out from it."""

import pytest

from tests.release.installation import RELEASES
from tests.support.logs import line

COUNT = "SELECT count(*) FROM access_log"


@pytest.fixture
def release():
    return RELEASES[0]


def test_hashed_rows_need_a_key(upgraded):
    del upgraded.sections["privacy"]
    upgraded.configure()
    assert "client_key is not set" in upgraded.run("forget", "192.0.2.1", code=2).stderr


def test_no_copy_of_a_log_restores_a_client_whom_the_release_forgot(upgraded):
    upgraded.sql("DELETE FROM access_log WHERE ip_address = (SELECT min(ip_address) FROM access_log)")
    upgraded.sql("UPDATE store_state SET erasures = 1")
    upgraded.configure(mining={"history": "off"})
    [(last,)] = upgraded.sql("SELECT max(last_time) FROM log_source")
    copy = upgraded.log.read_text().partition("\n")[2]
    upgraded.log.with_name("access.log.1").write_text(copy + line(last + 1, "http://example.com/new"))
    assert upgraded.json("train")["stored"] == 1


def test_what_the_release_pruned_is_read_again_under_a_longer_history(upgraded):
    [(before,)] = upgraded.sql(COUNT)
    upgraded.sql("DELETE FROM access_log WHERE start_ms < (SELECT avg(start_ms) FROM access_log)")
    upgraded.sql("UPDATE store_state SET erasures = 0")
    upgraded.configure(mining={"history": "off"})
    assert upgraded.json("train")["stored"] > 0
    assert upgraded.sql(COUNT) == [(before + 1,)]  # with the one request that the release forgot
