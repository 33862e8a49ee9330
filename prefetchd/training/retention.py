"""Keeps what is stored within `mining.history`."""

import time

from prefetchd.config import Settings
from prefetchd.state.journal import Journal
from prefetchd.store import history
from prefetchd.store.database import Database

# Longer than Squid's logs are usually kept, so that our lines are still known if an old log is read again.
_JOURNAL_SECONDS = 35 * 86400


def expire(database: Database, settings: Settings) -> int:
    """Returns the number of requests deleted."""
    Journal(settings).prune(time.time() - max(settings.mining.history or 0, _JOURNAL_SECONDS))
    return history.prune(database, settings.mining.history)
