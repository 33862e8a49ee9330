"""The commands, the global options, and the exit code of each kind of failure."""

import importlib
import io
import pkgutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from prefetchd import __version__
from prefetchd.cli import commands
from prefetchd.cli.common import say
from prefetchd.cli.help import PlainCommand
from prefetchd.model import PrefetchdError, UsageError
from prefetchd.runtime import tune_process

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for module in pkgutil.iter_modules(commands.__path__):
    command = importlib.import_module(f"{commands.__name__}.{module.name}").command
    app.command(module.name, cls=PlainCommand)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"prefetchd {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    context: typer.Context,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="Default: $PREFETCHD_CONFIG, ./prefetchd.toml or /etc/prefetchd/prefetchd.toml.",
        ),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Learn from Squid's log what users ask for next, and fetch it before they do."""
    context.obj = config


def _config_first(arguments: list[str]) -> list[str]:
    """Lets `-c FILE` come after the command too."""
    for at, argument in enumerate(arguments[:-1]):
        if argument == "--":
            break
        if argument in ("-c", "--config"):
            return arguments[at : at + 2] + arguments[:at] + arguments[at + 2 :]
    return arguments


def run() -> None:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a locale that cannot show a URL or an item
    try:
        app(_config_first(sys.argv[1:]), prog_name="prefetchd")
    except PrefetchdError as error:
        say(str(error))
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        is_log = isinstance(error, PermissionError) and ".log" in str(error.filename)
        cure = ". Squid's logs are readable by root and by its group, usually proxy." if is_log else ""
        say(f"{error.filename or 'prefetchd'}: {error.strerror or error}{cure}")
        sys.exit(1)
