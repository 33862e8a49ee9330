"""The manual's examples and tables against the product. tests/systems/manual.py runs the guides' commands."""

import re
import shlex
import subprocess

import pytest
import typer

from prefetchd.cli.app import app
from prefetchd.config import load_settings
from prefetchd.config.load import SECTIONS
from prefetchd.daemon.health import Component
from prefetchd.model import Result
from prefetchd.predict.counters import SKIP_REASONS, Cause
from prefetchd.sandbox.site import Reply, visit
from prefetchd.sandbox.squid import Squid
from tests.manual.pages import GUIDES, PAGES, ROOT, blocks, blocks_in, name_of
from tests.manual.reference import regenerated

COMMANDS = typer.main.get_command(app).commands
MANUAL = "\n".join(page.read_text() for page in PAGES)


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/reference/*.md")), ids=name_of)
def test_the_reference_is_as_the_code_makes_it(page):
    assert page.read_text() == regenerated(page), "run `make docs`"


def test_every_block_in_a_guide_is_of_a_kind_that_is_tested():
    kinds = {language for page in GUIDES for language, _ in blocks(page)}
    assert kinds <= {"sh", "squid", "toml", "cron", "yaml", "console"}


def test_every_command_and_option_that_is_named_exists():
    in_blocks = re.findall(r"(?<![\w/-])(?<!-u )prefetchd (?!prefetchd)([a-z].*)", "".join(blocks_in("sh")))
    named = [text for text in in_blocks if text.split()[0] in COMMANDS]
    named += re.findall(r"`prefetchd ([a-z][^`]*)`", MANUAL)
    assert len(named) > 30
    for text in named:
        name, *words = shlex.split(re.split(r"&&|;|\|", text)[0], comments=True)
        options = {option for each in COMMANDS[name].params for option in each.opts + each.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= options | {"--help"}, text


def test_every_key_that_is_named_exists():
    named = set(re.findall(rf"`({'|'.join(SECTIONS)})\.(?!conf|json)(\w+)", MANUAL))
    assert len(named) > 20
    assert [(section, key) for section, key in named if key not in SECTIONS[section].model_fields] == []


def test_every_label_of_the_metrics_is_explained():
    labels = [*SKIP_REASONS, *(each.value for each in (*Result, *Component, *Cause))]
    assert [label for label in labels if f"`{label}`" not in MANUAL] == []


@pytest.mark.parametrize("text", blocks_in("toml"))
def test_each_config_loads(tmp_path, text):
    (path := tmp_path / "prefetchd.toml").write_text(text)
    assert load_settings(path, {}).model_fields_set


@pytest.mark.parametrize("text", blocks_in("squid"))
def test_each_squid_conf_comes_from_a_tested_file_or_works_in_a_squid(site, text):
    if any(text in path.read_text() for path in ROOT.glob("deploy/*/*.conf")):
        return
    site.default = Reply(bytes(5 << 20))
    squid = Squid(re.sub(r"/var/spool/squid", "{directory}", text).replace(" 16 256", " 1 1"))
    subprocess.run(squid.command("-N", "-z"), check=True, capture_output=True)
    with squid:
        assert visit(squid.port, site.url("/large")).status == 200
        assert not re.search("FATAL|ERROR", (squid.directory / "stderr").read_text())
        assert "maximum_object_size" not in text or visit(squid.port, site.url("/large")).hit


def test_prometheus_takes_the_config(tmp_path):
    [text] = blocks_in("yaml")
    (tmp_path / "prometheus.yml").write_text(text.replace("/usr/share/prefetchd", str(ROOT / "deploy")))
    subprocess.run(["promtool", "check", "config", tmp_path / "prometheus.yml"], check=True)
