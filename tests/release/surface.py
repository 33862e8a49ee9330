"""Collects the names that operators rely on, in the same way from the release and from today's code."""

import json
import re
import subprocess
import sys

from prometheus_client.parser import text_string_to_metric_families

from tests.release.installation import url

# Command lines that print JSON, to be run in an installation. Those that change it come last.
JSON_COMMANDS = {
    "inspect": ["inspect", "access.log"],
    "simulate": ["simulate", "access.log"],
    "tune": ["tune", "access.log"],
    "rules": ["rules", "--all"],
    "rules URL": ["rules", url("/news")],
    "rules ITEM": ["rules", url("/packages/Alpha_Beta-1.9-py3-none-any.whl")],
    "status": ["status"],
    "query": ["query", "--group-by", "group", "--min-support", "3", "--max-size", "3"],
    "hoard": ["hoard", "--dry-run", "--load", "hoard-set.json"],
    "itemsets": ["itemsets", "-", "--min-support", "2"],
    "itemsets rules": ["itemsets", "-", "--min-support", "2", "--min-confidence", "0.5"],
    "train": ["train"],
    "forget": ["forget", "alice"],
}

_PRINT_SETTINGS = """
import pathlib, sys
from prefetchd.config import load_settings
print(load_settings(pathlib.Path(sys.argv[1]), {}).model_dump_json())
"""


def commands(cli):
    """Each command's flags, with the choices of those that have them. "" is prefetchd itself."""
    listing = cli.run("--help").stdout.partition("Commands:")[2]
    return {name: _flags(cli, name) for name in ["", *re.findall(r"^  (\w+)", listing, re.MULTILINE)]}


def _flags(cli, command):
    options = cli.run(*command.split(), "--help").stdout.partition("Options:")[2]
    found = []
    for heading in re.findall(r"^  (-\S+(?: \S+)*)", options, re.MULTILINE):
        flags = re.findall(r"(?<!\S)--?[a-z][a-z-]*", heading)
        choices = re.search(r"[a-z]+(\|[a-z]+)+", heading)
        found += flags + [f"{flags[0]} {choice}" for choice in (choices[0].split("|") if choices else ())]
    return sorted(found)


def settings(cli, config):
    """The value that each key takes with this config file."""
    command = [sys.executable, "-c", _PRINT_SETTINGS, config]
    sections = json.loads(subprocess.check_output(command, cwd=cli.directory, env=cli.environ))
    return {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}


def answer(cli, name):
    return json.loads(cli.run(*JSON_COMMANDS[name], "--json", input="a b\na b c\n").stdout)


def first_record(cli):
    return json.loads(cli.run("inspect", "--records", "access.log").stdout.splitlines()[0])


def checkup(cli):
    done = subprocess.run(cli.command("doctor", "--json"), env=cli.environ, capture_output=True, timeout=120)
    return json.loads(done.stdout)


def fields(value, path=""):
    """Paths such as "groups[].rules[].support". Which keys `tune` puts in a config depends on the data."""
    if isinstance(value, list):
        return sorted({field for item in value for field in fields(item, f"{path}[]")})
    if not isinstance(value, dict) or path.endswith("config"):
        return []
    inner = {f"{path}.{key}".lstrip("."): item for key, item in value.items()}
    return sorted({field for name, item in inner.items() for field in (name, *fields(item, name))})


def metrics(text):
    """Each sample's type, name and labels. The values of prefetchd_info's labels are not names."""
    return sorted(
        " ".join([family.type, sample.name, *(_label(sample, name) for name in sorted(sample.labels))])
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    )


def _label(sample, name):
    return name if sample.name == "prefetchd_info" else f"{name}={sample.labels[name]}"
