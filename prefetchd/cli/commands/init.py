from pathlib import Path
from typing import Annotated

import typer

from prefetchd.cli.common import say
from prefetchd.model import PrefetchdError


def command(
    context: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="Default: the -c file, or ./prefetchd.toml.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented config file."""
    from prefetchd.config.sample import sample_config

    path: Path = file or context.obj or Path("prefetchd.toml")
    if str(path) == "-":
        print(sample_config(), end="")
        return
    if path.exists() and not force:
        raise PrefetchdError(f"{path} exists already; --force replaces it")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(sample_config())
    say(f"Wrote {path}. Next: prefetchd -c {path} doctor")
