from typing import TYPE_CHECKING, Annotated

import typer

from prefetchd.cli.common import settings_of

if TYPE_CHECKING:
    from prefetchd.config import Settings


def command(
    context: typer.Context,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Decide and count, but send nothing.")] = False,
) -> None:
    """Follow the log and prefetch. SIGHUP reloads, SIGTERM stops."""
    from prefetchd.cli.messages import send_to_stderr
    from prefetchd.daemon.service import run
    from prefetchd.runtime import return_freed_memory

    def load() -> "Settings":
        settings = settings_of(context)
        send_to_stderr(settings.logging)
        return settings.changed(prefetch={"dry_run": True}) if dry_run else settings

    return_freed_memory()
    run(load)
