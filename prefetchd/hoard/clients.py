"""Whom a hoard is for."""

from collections.abc import Sequence

import numpy as np

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.config.query import parse_member
from prefetchd.hoard.history import History
from prefetchd.model import PrefetchdError, UsageError
from prefetchd.store.groups import ClientGroups


def requests_of(clients: Sequence[str], history: History, settings: Settings) -> Array:
    """The rows of the given addresses, subnets, users and groups. With none: of everyone at this node."""
    rows = history.rows
    if not clients:
        # A new node has no clients of its own yet, and the fleet's are the best guess.
        return rows if rows["elsewhere"].all() else rows[~rows["elsewhere"]]
    wanted = np.zeros(len(history.names), bool)
    for client in clients:
        group = _as_group(client, settings)
        matches = np.array([group.of(name) is not None for name in history.names], bool)
        if not matches.any():
            raise PrefetchdError(f"--client {client}: the history holds no request from it")
        wanted |= matches
    selected: Array = rows[wanted[rows["address"]] | wanted[rows["client"]]]
    return selected


def _as_group(client: str, settings: Settings) -> ClientGroups:
    try:
        members = settings.query.groups.get(client) or [str(parse_member(client))]
    except ValueError as error:
        raise UsageError(f"--client: {error}") from None
    group = ClientGroups(settings.changed(query={"groups": {"hoard": members}}))
    if group.unmatchable:
        raise UsageError(
            f"--client {client}: {group.unmatchable[0]} is too wide to be found among hashed addresses "
            "(privacy.client_key)"
        )
    return group
