"""Writes the parts of the reference that come from the code: `make docs`.

Each lies between two comments in its page, and the text around it is written by hand.
"""

import json
import re
import tempfile
from pathlib import Path

import typer
from prometheus_client.parser import text_string_to_metric_families

from prefetchd.cli.app import app
from prefetchd.config.load import SECTIONS
from prefetchd.config.sample import RECOMMENDED
from prefetchd.predict.guard import EXPLANATIONS
from tests.manual.pages import ROOT
from tests.support.processes import Cli
from tests.support.watching import StatusPort

_GENERATED = re.compile(r"(<!-- make docs: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_COMMON_OPTIONS = "--help", "--json", "--quiet"


def table(headings, rows):
    cells = [[cell.replace("|", r"\|") for cell in row] for row in (headings, *rows)]
    lines = [f"| {' | '.join(row)} |" for row in cells]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]]) + "\n"


def commands():
    parts = []
    for name, command in typer.main.get_command(app).commands.items():
        context = typer.Context(command)
        rows = command.argument_rows(context) + command.option_rows(context)
        common = [
            f"[{option}]" for option in _COMMON_OPTIONS[1:] if any(option in flags for flags, _ in rows)
        ]
        usage = " ".join(["prefetchd", name, *common, *command.collect_usage_pieces(context)[1:]])
        own = [(f"`{flags}`", text) for flags, text in rows if not flags.endswith(_COMMON_OPTIONS)]
        parts.append(f"## {name}\n\n`{usage}`\n\n{' '.join(command.help.split())}\n")
        if own:
            parts.append("".join(f"- {flags}: {text}\n" for flags, text in own))
    return "\n".join(parts)


def settings():
    parts = []
    for name, section in SECTIONS.items():
        rows = []
        for key, field in section.model_fields.items():
            default = "unset" if field.default is None else f"`{json.dumps(field.default)}`"
            if f"{name}.{key}" in RECOMMENDED:
                default += f" (`{json.dumps(RECOMMENDED[f'{name}.{key}'])}`)"
            rows.append((f"`{key}`", default, field.description))
        parts.append(f"## [{name}]\n\n{table(('Key', 'Default', 'Meaning'), rows)}")
    return "\n".join(parts)


def metrics():
    """As a real daemon serves them."""
    with tempfile.TemporaryDirectory() as folder:
        port = StatusPort(cli := Cli(Path(folder)))
        daemon = cli.start()
        try:
            text = port.get("/metrics").text
        finally:
            daemon.kill()
    rows = []
    for family in text_string_to_metric_families(text):
        labels = ",".join(sorted({label for sample in family.samples for label in sample.labels}))
        name = family.name + "_total" * (family.type == "counter") + f"{{{labels}}}" * bool(labels)
        if name.startswith("prefetchd_"):
            rows.append((f"`{name}`", family.documentation))
    return table(("Metric", "Meaning"), rows)


def refusals():
    return table(("Refusal", "Why"), [(f"`{name.value}`", text) for name, text in EXPLANATIONS.items()])


def regenerated(page):
    makers = {maker.__name__: maker for maker in (commands, settings, metrics, refusals)}
    return _GENERATED.sub(lambda part: f"{part[1]}\n{makers[part[2]]()}\n{part[3]}", page.read_text())


if __name__ == "__main__":
    for page in ROOT.glob("docs/reference/*.md"):
        page.write_text(regenerated(page))
