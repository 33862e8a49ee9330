"""Removes one client from the history and from all that is derived from it."""

import ipaddress
import re
from contextlib import suppress

from prefetchd.config import Settings
from prefetchd.model import PrefetchdError, UsageError
from prefetchd.state.directory import StateDir
from prefetchd.store import history
from prefetchd.store.database import Database, StoreError
from prefetchd.store.privacy import Pseudonyms
from prefetchd.training.ingest import Ingester
from prefetchd.training.train import publish_rules


def forget(database: Database, settings: Settings, client: str) -> tuple[int, list[str]]:
    """Returns the number of requests deleted, and warnings."""
    if re.fullmatch(r"[0-9a-fA-F.:]+/\d+", client):
        raise UsageError(f"{client} is a subnet. Forget one address or user name at a time.")
    warnings = []
    with database.training_lock():
        # Lines not yet stored would otherwise bring the client back at the next training.
        try:
            if settings.squid.access_log.exists():
                Ingester(database, settings).store_configured_log()
        except StoreError:
            raise
        except (PrefetchdError, OSError) as error:
            warnings.append(f"Lines still in the log may be stored later: {error}")
        deleted = history.forget(database, _stored_names(client, Pseudonyms(settings)))
        StateDir(settings).erase()
        # Also when nothing was deleted: an earlier run may have been killed at this point.
        if database.state().trained_at is not None:
            publish_rules(database, settings)
        if deleted:
            database.scrub()
    return deleted, warnings


def _stored_names(client: str, pseudonyms: Pseudonyms) -> list[str]:
    """In clear too, since the key may be younger than some of the history."""
    spellings = {client.encode(errors="replace").decode()}
    with suppress(ValueError):
        spellings.add(str(ipaddress.ip_address(client.strip("[]"))))
    return [*spellings, *map(pseudonyms.address, spellings), *filter(None, map(pseudonyms.user, spellings))]
