"""Each file in deploy/ is checked by its own tool, and against the real daemon."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from prefetchd.config import load_settings
from prefetchd.store.database import Database
from tests.support.logs import visits
from tests.support.watching import StatusPort

DEPLOY = Path(__file__).parents[2] / "deploy"
INSTALLED = "/opt/prefetchd/bin/prefetchd"
HERE = str(Path(sys.executable).with_name("prefetchd"))


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    for unit in (DEPLOY / "systemd").iterdir():
        (tmp_path / unit.name).write_text(unit.read_text().replace(INSTALLED, HERE))
    # An unknown key is only a warning, so the output counts too.
    assert "prefetchd" not in run("systemd-analyze", "verify", *tmp_path.iterdir())


@pytest.mark.parametrize("unit", ["prefetchd.service", "prefetchd-train.service"])
def test_systemd_rates_the_exposure_at_two_of_ten_or_less(unit):
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", DEPLOY / "systemd" / unit)


@pytest.mark.parametrize("unit", ["prefetchd.service", "prefetchd-train.service"])
def test_the_units_need_no_procps_and_may_reach_dns_and_postgresql(unit):
    assert not re.search(r"=/bin/kill|IPAddressDeny|PrivateNetwork", (DEPLOY / "systemd" / unit).read_text())


def test_the_cron_line_trains_in_silence_and_gives_way_to_another_run(cli):
    cli.log.write_text(visits(["http://origin.test/a", "http://origin.test/b"]))
    text = (DEPLOY / "cron/prefetchd").read_text()
    assert text.endswith("\n"), "cron ignores an unfinished line"
    command = shlex.split(text.splitlines()[-1].replace(INSTALLED, HERE))[6:]
    environ = cli.environ | {"PREFETCHD_CONFIG": str(cli.config)}
    with Database(cli.settings) as database, database.training_lock():
        run(*command, env=environ)
    assert cli.sql("SELECT * FROM ass_rule_max") == []
    assert run(*command, env=environ) == ""
    assert len(cli.sql("SELECT * FROM ass_rule_max")) == 1


def test_the_config_agrees_with_the_snippet_and_the_unit():
    settings = load_settings(DEPLOY / "prefetchd.toml", {})
    snippet = "".join(path.read_text() for path in (DEPLOY / "squid").iterdir())
    assert f"access_log stdio:{settings.squid.access_log} " in snippet
    assert f"acl prefetchd src {settings.squid.source_address}\n" in snippet
    assert f"port {settings.status.address[1]}\n" in snippet
    writable = re.search(r"StateDirectory=(.*)", (DEPLOY / "systemd/prefetchd.service").read_text())[1]
    assert settings.database.sqlite_path.parent == settings.state_dir.parent == Path("/var/lib", writable)


def test_each_alert_fires_for_its_fault_alone():
    run("promtool", "check", "rules", "alerts.yml", cwd=DEPLOY / "prometheus")
    run("promtool", "test", "rules", "alerts.test.yml", cwd=DEPLOY / "prometheus")


def test_the_dashboards_queries_are_valid(tmp_path):
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    queries = [re.sub(r"\$__\w+", "5m", target["expr"]) for panel in panels for target in panel["targets"]]
    rules = [{"record": f"query{number}", "expr": query} for number, query in enumerate(queries)]
    (path := tmp_path / "rules.json").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    assert f"{len(queries)} rules found" in run("promtool", "check", "rules", path)


def test_the_dashboard_the_alerts_and_the_manual_name_the_real_metrics(cli):
    port = StatusPort(cli)
    cli.start()
    real = set(re.findall(r"# TYPE (prefetchd_\w+)", port.get("/metrics").text))

    def named_in(path):
        return set(re.findall(r"\bprefetchd_\w+", (DEPLOY / path).read_text()))

    assert set() < named_in("grafana/dashboard.json") <= real
    assert set() < named_in("prometheus/alerts.yml") <= real
    assert named_in("../docs/reference/metrics.md") == real
