import pkgutil
import re
import signal
import subprocess

import pytest

from prefetchd.cli import commands

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]

# Sends Ctrl-C at the moment when a module is imported.
INTERRUPTER = """
import os, signal, sys

def interrupt():
    os.kill(os.getpid(), signal.SIGINT)
    for _ in range(1000):
        pass

class Collected:
    def __del__(self):
        interrupt()

class Named:
    def __set_name__(self, *_):
        interrupt()

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            {statement}

sys.meta_path.insert(0, Finder())
"""


@pytest.mark.parametrize("command", COMMANDS)
def test_help_speaks_no_python(cli, command):
    text = cli.run(command, "--help").stdout
    assert not re.findall(r"<(?:str|int|float|path|list)\b.*?>|\{\w+\}|[<>]=|\b(?:INTEGER|TEXT|None)\b", text)


def test_help_names_values_choices_and_defaults(cli):
    text = " ".join(cli.run("simulate", "--help").stdout.split())
    assert re.search(r"Usage: prefetchd simulate \[OPTIONS\] \[?LOG", text)
    assert re.search(r"--policy lru\|gdsf\|rules [^-]* Default: lru\.", text)
    assert "--limit N " in cli.run("rules", "--help").stdout


@pytest.mark.parametrize(
    ("module", "statement"),
    [
        ("typer", "interrupt()"),
        ("prefetchd.cli.commands.tune", "interrupt()"),
        ("numpy", "interrupt()"),
        ("numpy", "Collected()"),  # Python would print the exception, and carry on
        ("numpy", "type('Owner', (), {'name': Named()})"),  # it would become a RuntimeError
    ],
)
def test_an_early_ctrl_c_ends_the_command_without_a_traceback(cli, module, statement):
    (cli.directory / "sitecustomize.py").write_text(INTERRUPTER.format(module=module, statement=statement))
    cli.environ["PYTHONPATH"] = f"{cli.directory}:{cli.environ.get('PYTHONPATH', '')}"
    done = subprocess.run(
        cli.command("itemsets", "-", "--min-support", 1),
        env=cli.environ,
        input="a b\n",
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    )
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "", "")


def test_text_that_the_locale_cannot_show_is_spelled_out(cli):
    (file := cli.directory / "baskets").write_text("caf\xe9\n", encoding="utf-8")
    done = cli.run("itemsets", file, "--min-support", 1, env=cli.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.stdout == "1\tcaf\\xe9\n"
