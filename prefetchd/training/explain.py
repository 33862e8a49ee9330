"""What the published rules would fetch after one URL, or why nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.ecosystems import PublicPackages
from prefetchd.model import Rule, UrlFacts, counted
from prefetchd.predict.guard import Guard, Refusal
from prefetchd.store import rules
from prefetchd.store.database import read_state
from prefetchd.store.tables import pre_rule

NOT_TRAINED = "there are no rules yet: run `prefetchd train`"


class Explanation(NamedTuple):
    fetch: Rule | None
    reason: str | None  # why nothing is fetched
    rules: list[tuple[Rule, Refusal | None]]
    item: str
    # The item's rules, where they differ, each with the URL that was last asked for as its descendant.
    item_rules: list[tuple[Rule, str]]


def explain(connection: sa.Connection, settings: Settings, url: str) -> Explanation:
    found = list(rules.ranked_rules(connection, url))
    facts = dict(rules.url_facts(connection, [rule.descendant for rule in found]))
    guard, packages = Guard(settings), PublicPackages(_frequent_urls(connection))
    judged = [
        (
            rule,
            guard.refusal(
                rule.descendant, facts.get(rule.descendant, UrlFacts()), public=rule.descendant in packages
            ),
        )
        for rule in found
    ]
    fetch = next((rule for rule, refusal in judged if not refusal), None)
    judged.sort(key=lambda entry: -entry[0].frequency)
    reason = None
    if not fetch:
        reason = "the guard refuses every descendant" if found else _why_no_rule(connection, settings, url)
    return Explanation(fetch, reason, judged, item_of(url), _item_rules(connection, item_of(url)))


def _frequent_urls(connection: sa.Connection) -> Iterator[str]:
    """Read only if they are needed."""
    yield from (url for _, url in rules.newest_urls(connection))
    yield from rules.frequent_urls(connection)


def _item_rules(connection: sa.Connection, item: str) -> list[tuple[Rule, str]]:
    found = sorted(rules.ranked_rules(connection, item, of_items=True), key=lambda rule: -rule.frequency)
    newest = dict(rules.newest_urls(connection, [rule.descendant for rule in found]))
    return [(rule, newest.get(rule.descendant, rule.descendant)) for rule in found]


def _why_no_rule(connection: sa.Connection, settings: Settings, url: str) -> str:
    mining = settings.mining
    if read_state(connection).trained_at is None:
        return NOT_TRAINED
    if rules.frequency_of(connection, url) is None:
        return (
            f"it is in fewer than {counted(mining.min_support, 'transaction')} (mining.min_support), "
            "or Squid logs it in another spelling"
        )
    if not rules.count_rows(connection, pre_rule, url):
        least = counted(mining.min_pair_support, "transaction")
        return f"no frequent URL follows it in {least} (mining.min_pair_support)"
    return f"no URL follows it with a confidence over {mining.min_confidence:g} (mining.min_confidence)"
