"""The five tables, counted the slow and obvious way from their definitions."""

from collections import Counter, defaultdict
from typing import NamedTuple


class Event(NamedTuple):
    start_ms: int
    client: str
    url: str


def transactions_of(events, gap_ms):
    by_client = defaultdict(list)
    for event in sorted(events):
        runs = by_client[event.client]
        if not runs or event.start_ms - runs[-1][-1].start_ms > gap_ms:
            runs.append([])
        runs[-1].append(event)
    return [run for runs in by_client.values() for run in runs]


def expected_tables(events, settings):
    mining = settings.mining
    transactions = transactions_of(events, settings.transactions.gap * 1000)
    lead = (mining.max_lead or float("inf")) * 1000
    urls = Counter(url for run in transactions for url in {event.url for event in run})
    frequent = {url: count for url, count in urls.items() if count >= mining.min_support}
    pairs = Counter()
    for run in transactions:
        pairs.update(
            {
                (a.url, b.url)
                for a in run
                for b in run
                if a.url != b.url and a.url in frequent and b.url in frequent
                if not mining.ordered or 0 < b.start_ms - a.start_ms <= lead
            }
        )
    pre_rule = sorted((a, b, count) for (a, b), count in pairs.items() if count >= mining.min_pair_support)
    ass_rule = [(a, b, n, n / frequent[a]) for a, b, n in pre_rule if n / frequent[a] > mining.min_confidence]
    best = {}
    for rule in sorted(ass_rule, key=lambda rule: (-rule[3], rule[1])):
        clients = {event.client for event in events if event.url == rule[1]}
        if len(clients) >= settings.prefetch.min_clients and not rule[1].endswith("?"):
            best.setdefault(rule[0], rule)
    return {
        "access_log": sorted(transactions),
        "first_frequency": sorted(frequent.items()),
        "pre_rule": pre_rule,
        "ass_rule": ass_rule,
        "ass_rule_max": sorted(best.values()),
    }


def stored_tables(sql):
    runs = defaultdict(list)
    query = "SELECT transaction_id, start_ms, coalesce(user_name, ip_address), request_url FROM access_log"
    for transaction, *event in sql(query):
        runs[transaction].append(Event(*event))
    pair = "antecedent, descendant, frequency"
    return {
        "access_log": sorted(sorted(run) for run in runs.values()),
        "first_frequency": sorted(sql("SELECT request_url, frequency FROM first_frequency")),
        "pre_rule": sorted(sql(f"SELECT {pair} FROM pre_rule")),
        "ass_rule": sorted(sql(f"SELECT {pair}, confidence FROM ass_rule")),
        "ass_rule_max": sorted(sql(f"SELECT {pair}, confidence FROM ass_rule_max")),
    }
