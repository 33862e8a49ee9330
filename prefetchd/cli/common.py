"""What the commands share: settings, output, and the handling of text from logs."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from prefetchd.model import Progress, UsageError
from prefetchd.model import printable as printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from prefetchd.config import Settings

T = TypeVar("T")

_EXAMPLES = 5

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
SinceOption = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Only from then on: a duration such as 2h, or a date or time in UTC."),
]
QuietFlag = Annotated[bool, typer.Option("--quiet", "-q", help="Print nothing but warnings and errors.")]


def settings_of(context: typer.Context) -> "Settings":
    from prefetchd.config import load_settings

    return load_settings(context.obj)


def option_value(name: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None


def say(message: str) -> None:
    print("\n".join(printable(line) for line in message.split("\n")), file=sys.stderr)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None))


def grouped(title: str, entries: list[tuple[str, str]]) -> list[str]:
    """The lines that list each cause with a few of its examples. An entry is a cause and an example."""
    groups: dict[str, list[str]] = {}
    for why, example in entries:
        groups.setdefault(why, []).append(example)
    lines = []
    for why, examples in groups.items():
        lines += [f"{title} {len(examples):,}: {why}", *(f"  {each}" for each in examples[:_EXAMPLES])]
        if len(examples) > _EXAMPLES:
            lines.append(f"  and {len(examples) - _EXAMPLES:,} more (--json lists all)")
    return list(map(printable, lines))


def console() -> "Console":
    """Standard output, with markup off. In a pipe, lines are not folded."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 10_000)


def table(*columns: str, title: str | None = None) -> "Table":
    """A plain table. A column whose name starts with ">" is set to the right."""
    from rich.table import Table

    result = Table(title=title, title_justify="left", title_style="bold", box=None, pad_edge=False)
    for name in columns:
        if name.startswith(">"):
            result.add_column(name[1:], justify="right", no_wrap=True)
        else:
            result.add_column(name, overflow="fold")
    return result


@contextmanager
def progress(*, quiet: bool = False) -> Iterator[Progress]:
    """A bar on standard error, shown only on a terminal."""
    if quiet or not sys.stderr.isatty():
        yield lambda _step, _done, _total: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda step, done, total: bar.update(
            task, description=printable(step), completed=done, total=total
        )


def parse_since(text: str) -> float:
    """Seconds since 1970, from a duration before now or from a date and time."""
    from prefetchd.config.units import parse_duration

    with suppress(ValueError):
        instant = datetime.fromisoformat(text.strip())
        return instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()
    try:
        return time.time() - parse_duration(text)
    except ValueError:
        raise ValueError(
            f"must be a duration such as 2h, or a time such as 2025-03-31T14:00, got {text!r}"
        ) from None
