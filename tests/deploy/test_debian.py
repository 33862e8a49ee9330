"""What can be checked of the Debian package without building it. tests/systems/ installs it."""

import pkgutil
import subprocess

import pytest

from deploy.debian import build
from deploy.debian.help_files import bash_completion, manual_page
from prefetchd.cli import commands
from prefetchd.config import load_settings


@pytest.fixture
def root(tmp_path):
    build.add_files(root := tmp_path / "root")
    build.add_control(root, "all")
    return root


def complete(*words):
    script = f"""{bash_completion()}
        COMP_WORDS=(prefetchd "$@") COMP_CWORD=$#
        _prefetchd prefetchd "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"
        echo "${{COMPREPLY[@]}}"
    """
    return subprocess.check_output(["bash", "-c", script, "bash", *words], text=True).split()


def test_bash_completes_commands_and_their_options_and_leaves_files_to_itself():
    assert complete("tr") == complete("-c", "my.toml", "tr") == ["train"]
    assert complete("--v") == ["--version"]
    assert complete("train", "--if") == ["--if-free"]
    assert complete("run", "--if") == complete("train", "tr") == complete("-c", "tr") == []


def test_the_manual_page_has_every_command_with_its_options():
    page = manual_page()
    for module in pkgutil.iter_modules(commands.__path__):
        assert f"\n.SS {module.name}\n" in page
    assert r"\-\-if\-free" in page.partition(".SS train")[2].partition(".SS")[0]


def test_the_packaged_config_is_a_conffile_that_starts_in_a_dry_run(root):
    [conffile] = (root / "DEBIAN/conffiles").read_text().split()
    assert load_settings(root / conffile.lstrip("/"), {}).prefetch.dry_run


def test_the_packaged_units_run_the_packaged_program(root):
    for unit in ("prefetchd.service", "prefetchd-train.service"):
        assert "ExecStart=/usr/bin/prefetchd " in (root / "usr/lib/systemd/system" / unit).read_text()


@pytest.mark.parametrize("script", build.SCRIPTS)
def test_each_maintainer_script_is_valid_shell(root, script):
    subprocess.run(["sh", "-n", root / "DEBIAN" / script], check=True)


def test_twins_become_one_file_and_others_stay(tmp_path):
    for folder, text in (("first", "3.11"), ("second", "3.13")):
        build.write(tmp_path / folder / "package/same.py", "same")
        build.write(tmp_path / folder / "package/other.py", text)
    build.link_twins(tmp_path / "first", tmp_path / "second")
    assert (tmp_path / "second/package/same.py").samefile(tmp_path / "first/package/same.py")
    assert (tmp_path / "second/package/other.py").read_text() == "3.13"
