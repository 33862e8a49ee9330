"""What the history says about the URL that is to be proved."""

from contextlib import suppress

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.mining.partial_reads import is_read_in_parts
from prefetchd.model import PrefetchdError, Request, UrlFacts, Variant, kind_of
from prefetchd.store.database import Database
from prefetchd.store.rules import url_facts


def facts_about(url: str, settings: Settings, recent: list[Request]) -> UrlFacts:
    """The mined facts, brought up to date by the clients' `recent` lines."""
    facts = _mined(url, settings)
    its_lines = [request for request in recent if request.url == url]
    whole = {request.client for request in its_lines if request.object_size is not None}
    partial = {request.client for request in its_lines if request.in_parts} - whole
    if is_read_in_parts(len(partial), len(whole)):
        facts = facts._replace(in_parts=True)
    for request in its_lines:
        if request.learnable and request.variant != Variant():
            facts = facts._replace(variant=request.variant)
    if facts.variant == Variant():  # then as clients ask for its neighbours, such as other index pages
        alike = (each for each in reversed(recent) if each.learnable and kind_of(each.url) == kind_of(url))
        facts = facts._replace(variant=next((each.variant for each in alike), facts.variant))
    return facts


def _mined(url: str, settings: Settings) -> UrlFacts:
    path = settings.database.sqlite_path
    # A database that cannot be read has a finding of its own.
    with suppress(PrefetchdError, OSError, sa.exc.DBAPIError):
        if not path or path.exists():
            with Database(settings, patience=2, upgrade=False) as database, database.reading() as connection:
                return dict(url_facts(connection, [url])).get(url, UrlFacts())
    return UrlFacts()
