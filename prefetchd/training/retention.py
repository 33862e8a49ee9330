"""Keeps what is stored within `mining.history`, on a full disk too."""

import errno
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from prefetchd.config import Settings
from prefetchd.state.directory import Kind, StateDir
from prefetchd.state.journal import Journal
from prefetchd.state.recent_requests import RecentRequests, label_of
from prefetchd.store import pruning, vacuum
from prefetchd.store.database import Database, DiskFull
from prefetchd.store.privacy import Pseudonyms

T = TypeVar("T")

# Longer than Squid's logs are usually kept, so that our lines are still known if an old log is read again.
_JOURNAL_SECONDS = 35 * 86400


def expire(database: Database, settings: Settings) -> int:
    """Returns the number of requests deleted."""
    Journal(settings).prune(time.time() - max(settings.mining.history or 0, _JOURNAL_SECONDS))
    label = label_of(database.state().era.name, Pseudonyms(settings).key_check())
    RecentRequests(settings).prune(label, time.time())
    return pruning.prune(database, settings.mining.history)


def free_room(database: Database, settings: Settings) -> int:
    """As `expire`, on a full disk. What can be made again goes first."""
    with suppress(OSError):
        StateDir(settings).erase(Kind.QUERY, Kind.DAYS, Kind.SCRATCH)
    vacuum.make_room(database)
    try:
        return expire(database, settings)
    finally:
        with suppress(DiskFull):
            vacuum.shrink(database)


def with_room(database: Database, settings: Settings, work: Callable[[], T], *, again: bool) -> tuple[T, int]:
    """Whenever `work` fills the disk, free room and do it `again`, for as long as that gets anywhere.

    Returns its result, and the number of requests that were pruned for it.
    """
    pruned, reached = 0, None
    while True:
        try:
            return work(), pruned
        except (DiskFull, OSError) as error:
            if isinstance(error, OSError) and error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            pruned += free_room(database, settings)
            before, reached = reached, (pruned, database.state().next_id)
            if reached == before or not again:
                raise DiskFull(
                    database.name if isinstance(error, DiskFull) else settings.state_dir
                ) from error
