from typing import Annotated

import typer

from prefetchd.cli.common import say, settings_of


def command(
    context: typer.Context,
    delete_hashed: Annotated[
        bool,
        typer.Option(
            "--delete-hashed", help="Delete the requests under the old key, and read the logs again."
        ),
    ] = False,
) -> None:
    """Hash the stored clients with the current privacy.client_key."""
    settings = settings_of(context)
    from prefetchd.store.database import Database
    from prefetchd.training.rekey import rekey

    with Database(settings, create=False) as database:
        done = rekey(database, settings, delete_hashed=delete_hashed)
    for warning in done.warnings:
        say(warning)
    print(
        f"Requests hashed: {done.hashed:,}. Deleted: {done.deleted:,}. Stored from the logs: {done.stored:,}."
    )
    say("Give the service the same key, and reload or restart it.")
