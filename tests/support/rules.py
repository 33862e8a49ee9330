"""The published rules, loaded as the daemon loads them."""

from prefetchd.daemon.health import Health
from prefetchd.daemon.rulewatch import RuleWatch
from prefetchd.store.database import Database


def daemons_book(settings):
    books = []
    with Database(settings) as database:
        RuleWatch(settings, database, Health(), books.append, lambda: 0).step()
    return books[0]
