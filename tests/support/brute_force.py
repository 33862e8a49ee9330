"""The five tables, counted the slow and obvious way from their definitions."""

from collections import Counter, defaultdict
from statistics import geometric_mean
from typing import NamedTuple

import pytest


class Event(NamedTuple):
    start_ms: int
    client: str
    url: str
    address: str


def transactions_of(events, gap_ms):
    """Events that start together keep their order."""
    by_client = defaultdict(list)
    for event in sorted(events, key=lambda event: event.start_ms):
        runs = by_client[event.client]
        if not runs or event.start_ms - runs[-1][-1].start_ms > gap_ms:
            runs.append([])
        runs[-1].append(event)
    return [run for runs in by_client.values() for run in runs]


def leads_in(run, mining):
    """Each pair of a transaction, with its lead in seconds where it first occurs."""
    leads = {}
    for a in run:
        partners = run
        if mining.ordered:
            partners = [b for b in run if b.start_ms > a.start_ms]
            if mining.max_lead:
                partners = [b for b in partners if b.start_ms - a.start_ms <= mining.max_lead * 1000]
                partners = partners[: mining.max_ahead]
        for b in partners:
            if a.url != b.url:
                leads.setdefault((a.url, b.url), (b.start_ms - a.start_ms) / 1000)
    return leads


def clients_of(url, events):
    asked = [event for event in events if event.url == url]
    users = [event for event in asked if event.client != event.address]
    nameless = {event.address for event in asked} - {event.address for event in users}
    return len({event.client for event in users}) + len(nameless)


def expected_tables(events, settings):
    mining = settings.mining
    transactions = transactions_of(events, settings.transactions.gap * 1000)
    urls = Counter(url for run in transactions for url in {event.url for event in run})
    frequent = {url: count for url, count in urls.items() if count >= mining.min_support}
    clients = {url: clients_of(url, events) for url in frequent}
    leads = defaultdict(list)
    for run in transactions:
        for pair, lead in leads_in(run, mining).items():
            if set(pair) <= frequent.keys():
                leads[pair].append(lead)
    pre_rule = sorted(
        (a, b, len(seen)) for (a, b), seen in leads.items() if len(seen) >= mining.min_pair_support
    )
    ass_rule = [
        (a, b, n, n / frequent[a], round(geometric_mean(leads[a, b]), 6) if mining.ordered else None)
        for a, b, n in pre_rule
        if n / frequent[a] > mining.min_confidence
    ]
    best = {}
    for rule in sorted(ass_rule, key=lambda rule: (-rule[3], mining.max_lead and rule[4], rule[1])):
        if clients[rule[1]] >= settings.prefetch.min_clients and not rule[1].endswith("?"):
            best.setdefault(rule[0], rule)
    return {
        "access_log": sorted(map(sorted, transactions)),
        "first_frequency": sorted((url, count, clients[url]) for url, count in frequent.items()),
        "pre_rule": pre_rule,
        "ass_rule": _to_the_microsecond(ass_rule),
        "ass_rule_max": _to_the_microsecond(sorted(best.values())),
    }


def _to_the_microsecond(rules):
    return [(*rule[:4], pytest.approx(rule[4], abs=1.5e-6)) for rule in rules]


def stored_tables(sql):
    runs = defaultdict(list)
    columns = "transaction_id, start_ms, coalesce(user_name, ip_address), request_url, ip_address"
    for transaction, *event in sql(f"SELECT {columns} FROM access_log"):
        runs[transaction].append(Event(*event))
    pair = "antecedent, descendant, frequency"
    return {
        "access_log": sorted(sorted(run) for run in runs.values()),
        "first_frequency": sorted(sql("SELECT request_url, frequency, clients FROM first_frequency")),
        "pre_rule": sorted(sql(f"SELECT {pair} FROM pre_rule")),
        "ass_rule": sorted(sql(f"SELECT {pair}, confidence, lead FROM ass_rule")),
        "ass_rule_max": sorted(sql(f"SELECT {pair}, confidence, lead FROM ass_rule_max")),
    }
