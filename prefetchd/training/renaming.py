"""Finds the node that has stored a log already, so that a changed `node.name` stores nothing twice."""

import logging
from contextlib import suppress
from pathlib import Path

from prefetchd.logs.cursor import Cursor, Replaced
from prefetchd.logs.rotation import rotated_files
from prefetchd.model import PrefetchdError
from prefetchd.store import nodes, sources
from prefetchd.store.database import Database, StoreError
from prefetchd.store.keys import NodeKey

logger = logging.getLogger(__name__)


def node_that_stored(database: Database, cursor: Cursor, our_name: str) -> str | None:
    """This node if it did. The file must bear out a position: two nodes' logs may well begin alike."""
    with database.connection() as connection:
        known = sources.starting_with(connection, cursor.head)
    ours = [source for source in known if source.node == our_name]
    found = cursor.resume(ours) or cursor.resume([source for source in known if source.node != our_name])
    return found.node if found else None


def follow_new_name(database: Database, log: Path, key: NodeKey) -> None:
    """Take over the history of the node that stored our own logs, if it had another name."""
    with database.connection() as connection:
        if set(nodes.node_names(connection)) <= {key.node}:
            return
    old_name = _first_to_store(database, log, key.node)
    if old_name and old_name != key.node:
        nodes.rename_node(database, old_name, key)
        logger.warning(
            '%s was stored as node "%s". That history now belongs to "%s".', log, old_name, key.node
        )


def _first_to_store(database: Database, log: Path, our_name: str) -> str | None:
    """The oldest known file decides. A young one may be all health checks, the same at every node."""
    rotated = []
    with suppress(OSError):
        rotated = rotated_files(log)
    for path in (*rotated, log):
        try:
            with path.open("rb") as raw:
                if name := node_that_stored(database, Cursor(raw, str(path)), our_name):
                    return name
        except StoreError:
            raise
        except (PrefetchdError, OSError, Replaced):
            continue  # storing it will say what is wrong
    return None
