import re
import subprocess
import sys
from pathlib import Path

import pytest

from prefetchd import __version__
from prefetchd.config import Settings, load_settings
from prefetchd.config.sample import sample_config
from prefetchd.model import UsageError


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **environ):
        (path := tmp_path / "prefetchd.toml").write_bytes(text.encode(encoding))
        return load_settings(path, environ)

    return load


def test_all_mistakes_come_at_once_by_dotted_path(cli):
    cli.config.write_text(
        '[mining]\nmin_confidence = 25\nmin_suport = 3\ngap = "5m"\nhistory = "a month"\n'
        '[prefetch]\nstrategy = "best"\nconcurrency = 0\n[guard]\ndeny = ["("]\n[sqid]\n'
    )
    said = cli.run("rules", code=2).stderr
    assert len(said.splitlines()) == 8
    for expected in (
        "prefetchd.toml: mining.min_confidence: must be between 0 and 1, got 25 (did you mean 0.25?)",
        "mining.min_suport: unknown key (did you mean mining.min_support?)",
        "mining.gap: unknown key (did you mean transactions.gap?)",
        "mining.history: must be a duration",
        "prefetch.strategy: must be 'top' or 'budget', got 'best'",
        "prefetch.concurrency: must be greater than or equal to 1",
        "guard.deny: '(' is not a regular expression",
        "(did you mean squid?)",
    ):
        assert expected in said


def test_the_environment_overrides_the_file_and_is_named_in_errors(load):
    settings = load(
        '[mining]\nmin_support = 9\nhistory = "1d12h"',
        PREFETCHD_MINING_MIN_SUPPORT="2",
        PREFETCHD_PREFETCH__DRY_RUN="true",
        PREFETCHD_GUARD_DENY='["a", "b"]',
    )
    assert (settings.mining.min_support, settings.mining.history) == (2, 129_600)
    assert (settings.prefetch.dry_run, settings.guard.deny) == (True, ("a", "b"))
    with pytest.raises(UsageError, match=r"PREFETCHD_MINING_MAX_LEAD: mining\.max_lead"):
        load("", PREFETCHD_MINING_MAX_LEAD="0s")
    with pytest.raises(UsageError, match=r"PREFETCHD_DRY_RUN: .* prefetch\.dry_run"):
        load("", PREFETCHD_DRY_RUN="true", PREFETCHD_PORT="set by Kubernetes")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_means_the_same(load, encoding):
    text = '\n# é\n[transactions]\n\ngap = "5m"\n'
    assert load(text.replace("\n", "\r\n"), encoding) == load(text) != Settings()


def test_secrets_stay_out_of_errors(load):
    with pytest.raises(UsageError) as raised:
        load(
            '[squid]\nproxy = "socks://u:s3cret@gw"\n[database]\nurl = "mysql://u:s3cret@db"\n'
            '[privacy]\nclient_key = "s3cret"'
        )
    assert len(str(raised.value).splitlines()) == 3
    assert "s3cret" not in str(raised.value)


def test_the_sample_is_current_and_every_line_of_it_is_valid(load):
    sample = sample_config()
    assert Path(__file__).parents[2].joinpath("config/prefetchd.toml").read_text() == sample, (
        "run `make sample`"
    )
    recommended = {
        "strategy": "budget",
        "concurrency": 32,
        "per_host": 8,
        "timeout": 120,
        "max_size": "256MB",
    }
    assert load(sample) == Settings().changed(prefetch=recommended, transactions={"gap": "auto"})
    assert load_settings(Path(__file__).parents[2] / "deploy/prefetchd.toml", {}).transactions.gap == "auto"
    assert load(Path(__file__).parents[2].joinpath("deploy/prefetchd.toml").read_text()).prefetch.model_dump(
        include=set(recommended)
    ) == load(sample).prefetch.model_dump(include=set(recommended))
    assert load(re.sub(r"(?m)^# (\w+ = )", r"\1", sample)).mining == Settings().mining


def test_init_writes_the_sample_and_never_replaces_a_file_unasked(cli):
    cli.run("init", "new.toml")
    assert (cli.directory / "new.toml").read_text() == sample_config()
    assert "--force" in cli.run("init", code=1).stderr
    assert cli.run("--version").stdout == f"prefetchd {__version__}\n"


def test_the_config_option_may_follow_the_command(tmp_path):
    subprocess.run([sys.executable, "-m", "prefetchd", "init", "-c", tmp_path / "late.toml"], check=True)
    assert (tmp_path / "late.toml").exists()


def test_a_config_that_only_the_daemon_may_read_says_so(load, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")  # root may read anything

    monkeypatch.setattr("prefetchd.config.load.tomllib.loads", refuse)
    with pytest.raises(UsageError, match=r"Permission denied.*sudo -u prefetchd"):
        load("")
