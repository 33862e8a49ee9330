"""What the history says about the URL that is to be proved."""

from contextlib import suppress

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.model import PrefetchdError, Request, UrlFacts, Variant
from prefetchd.store.database import Database
from prefetchd.store.rules import url_facts


def facts_about(url: str, settings: Settings, recent: list[Request]) -> UrlFacts:
    """The mined facts, brought up to date by the clients' `recent` lines."""
    facts = _mined(url, settings)
    for request in (request for request in recent if request.url == url):
        if request.in_parts:
            facts = facts._replace(in_parts=True)
        elif request.learnable and request.variant != Variant():
            facts = facts._replace(variant=request.variant)
    return facts


def _mined(url: str, settings: Settings) -> UrlFacts:
    path = settings.database.sqlite_path
    # A database that cannot be read has a finding of its own.
    with suppress(PrefetchdError, OSError, sa.exc.DBAPIError):
        if not path or path.exists():
            with Database(settings, patience=2, upgrade=False) as database, database.reading() as connection:
                return dict(url_facts(connection, [url])).get(url, UrlFacts())
    return UrlFacts()
