from pathlib import Path
from typing import Annotated

import typer

from prefetchd.cli.common import JsonFlag, print_json, progress, say, settings_of
from prefetchd.model import counted


def command(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(readable=False, help="The SQLite file that this node has used.")],
    as_json: JsonFlag = False,
) -> None:
    """Copy a SQLite history into the PostgreSQL of database.url."""
    settings = settings_of(context)
    from prefetchd.store.transfer import transfer

    with progress() as on_progress:
        moved = transfer(file, settings, on_progress)
    if as_json:
        print_json({"copied": moved.copied, "skipped": moved.skipped, "node": settings.node_name})
        return
    copied = counted(moved.copied, "request")
    print(f'Copied {copied} to {moved.database}, as node "{settings.node_name}".')
    if moved.skipped:
        print(f"Skipped {moved.skipped:,} that it has already, or was told to forget.")
    if not settings.node.state_dir:
        say(f'Set node.state_dir = "{file.absolute()}.state" to keep the totals and what was learned live.')
    say(f"Next: restart the daemon. {file} is no longer needed, and `forget` will not reach it.")
