from typing import Annotated

import typer

from prefetchd.cli.common import JsonFlag, print_json, say, settings_of
from prefetchd.model import counted


def command(
    context: typer.Context,
    client: Annotated[str, typer.Argument(help="An address or a user name, as Squid logs it.")],
    as_json: JsonFlag = False,
) -> None:
    """Delete a client's history, and what was learned from it."""
    settings = settings_of(context)
    from prefetchd.store.database import Database
    from prefetchd.training.forget import forget

    with Database(settings, create=False) as database:
        deleted, warnings = forget(database, settings, client)
    for warning in warnings:
        say(warning)
    if as_json:
        print_json({"deleted": deleted})
    elif deleted:
        print(f"Deleted {counted(deleted, 'request')}, and mined the rules again without them.")
        say("Squid's own logs still hold them.")
    else:
        print("Nothing is stored about that client.")
