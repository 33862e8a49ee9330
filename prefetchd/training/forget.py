"""Removes one client from the history and from all that is derived from it.

Every step is done on every run, whatever was deleted, so that running it again finishes what a failure left.
"""

import re
import time
from contextlib import suppress

from prefetchd.config import Settings
from prefetchd.files import Busy
from prefetchd.identity import client_address, login
from prefetchd.model import PrefetchdError, UsageError
from prefetchd.state.directory import Kind, StateDir
from prefetchd.store import erasure, vacuum
from prefetchd.store.database import Database, StoreError
from prefetchd.store.keys import NodeKey, WrongKey
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.spellings import find_client
from prefetchd.training.ingest import Ingester
from prefetchd.training.train import publish_rules

_DAEMON_WAIT = 20  # seconds


def forget(database: Database, settings: Settings, client: str) -> tuple[int, list[str]]:
    """Returns the number of requests deleted, and warnings."""
    if re.fullmatch(r"[0-9a-fA-F.:]+/\d+", client):
        raise UsageError(f"{client} is a subnet. Forget one address or user name at a time.")
    with database.training_lock():
        warnings = _check_key(database, key := NodeKey(settings))
        unread = store_waiting_lines(database, settings)
        # Where the log cannot say how far it has come, our clock must.
        until = time.time() if unread else 0.0
        stored = find_client(database, settings, client)
        deleted = erasure.forget(database, _names(client, key.pseudonyms), stored.same, until)
        if stored.similar:
            warnings.append(f"These names remain, and may be the same person's: {', '.join(stored.similar)}")
        warnings += clear_traces(database, settings)
    return deleted, [*warnings, *unread]


def store_waiting_lines(database: Database, settings: Settings) -> list[str]:
    """Returns a warning if the log could not be read."""
    try:
        Ingester(database, settings).store_configured_log(missing_ok=True)
    except (StoreError, WrongKey):
        raise
    except (PrefetchdError, OSError) as error:
        return [f"Lines still in the log were not read: {error}"]
    return []


def clear_traces(database: Database, settings: Settings) -> list[str]:
    """Of deleted rows: in the rules, in daemons, in state_dir and in free pages. Returns warnings."""
    state_dir = StateDir(settings)
    state_dir.erase()
    if database.state().trained_at is not None:
        publish_rules(database, settings)
    # After the rules, or a daemon would begin its new era with the old ones.
    erasure.begin_era(database)
    state_dir.erase(Kind.CHECKPOINT, Kind.REQUESTS)
    vacuum.scrub(database)
    deadline, era = time.monotonic() + _DAEMON_WAIT, database.state().era.name
    while _daemon_lags(state_dir, era):
        if time.monotonic() > deadline:
            return ["The running daemon has not yet said that it dropped what it had learned. Restart it."]
        time.sleep(0.1)
    return []


def _daemon_lags(state_dir: StateDir, era: str) -> bool:
    with suppress(ValueError):
        if state_dir.read_json(Kind.COUNTERS).get("era") == era:
            return False
    with suppress(Busy), state_dir.lock(Kind.COUNTERS, busy="it runs"):
        return False
    return True


def _check_key(database: Database, key: NodeKey) -> list[str]:
    with database.connection() as connection:
        key.verify(connection)
        unreadable, nodes = key.unreadable_nodes(connection)
    if not unreadable:
        return []
    message = (
        f"Clients of {', '.join(unreadable)} are hashed under another privacy.client_key: run forget there."
    )
    if len(unreadable) == nodes:
        raise WrongKey(message)
    return [message]


def _names(client: str, pseudonyms: Pseudonyms) -> list[str]:
    """As typed and as the parser gives them, in clear and hashed."""
    typed = client.encode(errors="replace").decode()
    names = {typed, login(typed), client_address(typed)}
    return [*names, *map(pseudonyms.address, names), *filter(None, map(pseudonyms.user, names))]
