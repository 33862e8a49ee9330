import signal
import time

from prefetchd.daemon.retrain import Retrainer
from tests.support.logs import visits
from tests.support.processes import wait_for


def test_rules_dated_in_the_future_do_not_stop_retraining():
    due = [Retrainer().is_due(3600, time.time() + ahead) for ahead in (-4000, -60, 60, 86400)]
    assert due == [True, False, False, True]


def test_retraining_keeps_to_the_settings_that_the_daemon_runs_with(cli):
    cli.configure(mining={"retrain_every": "1s"})
    cli.log.write_text(visits(["http://example.com/a", "http://example.com/b"]))
    daemon = cli.start()
    daemon.wait_to_say("loaded 1 rule")
    cli.configure(node={"name": "renamed"})
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_to_say("changes only at a restart")
    [(version,)] = cli.sql("SELECT rules_version FROM store_state")
    wait_for(lambda: cli.sql("SELECT rules_version FROM store_state")[0][0] >= version + 2, timeout=90)
    assert cli.sql("SELECT count(*) FROM access_log") == [(12,)]
    assert cli.sql("SELECT DISTINCT node FROM log_source") == [("local",)]
