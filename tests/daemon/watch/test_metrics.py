import re
import subprocess

from tests.support.processes import wait_for


def test_metrics_follow_the_funnel_and_name_no_url_or_client(helped, lab, port):
    wait_for(lambda: port.metrics()["stored_requests_total"] == 4)
    metrics = port.metrics()
    expected = {
        "requests_total": 4,
        "hits_total": 2,
        "matched_total": 3,
        "skips_total:fresh": 1,
        "prefetches_total": 2,
        "source_prefetches_total:best_rule": 2,
        "source_used_total:video": 0,
        "outcomes_total:uncacheable": 1,
        "late_total": 0,
        "queue_depth": 0,
        "rules": 2,
        "trouble:proxy": 0,
    }
    assert {name: metrics[name] for name in expected} == expected
    assert metrics["lines_total"] == 4 + metrics["ignored_lines_total:own"]
    assert metrics["saved_seconds_total"] > 0.1
    assert 0 < metrics["wasted_bytes_total"] < metrics["spent_bytes_total"]
    assert 0 < metrics["rules_age_seconds"] < 300
    text = port.get("/metrics").text
    assert not re.search(r"origin\.test|127\.0\.0\.", text)
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)


def test_after_a_restart_counters_start_at_zero_but_totals_and_charts_go_on(helped, lab, port):
    helped.stop()
    lab.cli.start()
    assert port.metrics()["used_total"] == 0
    assert lab.cli.json("status")["totals"]["used"] == 1
    assert port.get("/").text.count("<svg") == 4
