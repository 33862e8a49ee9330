"""A history that tests can change, and its rules worked out the slow and obvious way."""

import io
import json
from collections import Counter, defaultdict
from datetime import UTC, datetime
from fractions import Fraction
from itertools import combinations, count
from typing import NamedTuple

from prefetchd.query.output import write_json
from prefetchd.store.database import Database
from prefetchd.training.ingest import Ingester
from tests.support.logs import line

HOUR, DAY = 3600, 86400
MONDAY = int(datetime(2024, 1, 29, tzinfo=UTC).timestamp())  # a month ends in this week
GROUPS = {"lab": ["192.0.2.0/24"], "staff": ["ann"]}

_log_numbers = count()


class Seen(NamedTuple):
    start: int
    url: str
    address: str = "192.0.2.1"
    user: str | None = None
    node: str = "local"


def visit(start, pages, address="192.0.2.1", user=None):
    return [Seen(start + step, f"http://a.test/{page}", address, user) for step, page in enumerate(pages)]


def store(settings, requests):
    """As the daemon stores them: with no transaction ids."""
    for node in sorted({seen.node for seen in requests}):
        log = settings.state_dir.parent / f"{next(_log_numbers)}.log"
        lines = (line(s.start + 1, s.url, s.address, elapsed=1000, user=s.user or "-") for s in requests)
        log.write_text("".join(text for text, s in zip(lines, requests, strict=True) if s.node == node))
        with Database(settings) as database:
            Ingester(database, settings.changed(node={"name": node})).store_path(log)


def as_text(answer):
    write_json(answer, None, out := io.StringIO())
    return out.getvalue()


def as_dict(answer):
    """{group: (transactions, {(antecedents, descendant): (frequency, confidence)})}"""
    result = {}
    for found in json.loads(as_text(answer))["groups"]:
        rules = {
            (tuple(r["antecedents"]), r["descendant"]): (r["frequency"], r["confidence"])
            for r in found["rules"]
        }
        assert len(rules) == len(found["rules"]) and tuple(found["group"].values()) not in result
        result[tuple(found["group"].values())] = found["transactions"], rules
    return result


def members(seen):
    time = datetime.fromtimestamp(seen.start, UTC)
    return {
        "hour": f"{time:%Y-%m-%dT%H}",
        "day": f"{time:%Y-%m-%d}",
        "week": "{}-W{:02}".format(*time.isocalendar()),
        "month": f"{time:%Y-%m}",
        "weekday": f"{time:%a}".lower(),
        "hour_of_day": f"{time:%H}",
        "client": seen.user or seen.address,
        "address": seen.address,
        "subnet": seen.address.rpartition(".")[0] + ".0/24",
        "group": "staff" if seen.user == "ann" else "lab" if seen.address.startswith("192.0.2.") else None,
        "node": seen.node,
    }


def transactions(requests, settings):
    runs, latest = [], {}
    for seen in sorted(requests):
        run = latest.get(client := seen.user or seen.address)
        if run is None or seen.start - run[-1].start > settings.transactions.gap:
            runs.append(run := [])
            latest[client] = run
        run.append(seen)
    return [run[: settings.transactions.max_requests] for run in runs]


def from_scratch(requests, settings, question, where):
    """`where` is {dimension: labels}."""
    groups = defaultdict(list)
    for run in transactions(requests, settings):
        labels = members(run[0])
        inside = question.start_ms <= run[0].start * 1000 < question.end_ms
        if inside and all(labels[dimension] in values for dimension, values in where.items()):
            groups[tuple(labels[d] for d in question.group_by)].append(sorted({seen.url for seen in run}))
    return {group: (len(baskets), _rules(baskets, question)) for group, baskets in groups.items()}


def _rules(baskets, question):
    sizes = range(1, question.max_size + 1)
    counts = Counter(items for basket in baskets for size in sizes for items in combinations(basket, size))
    rules = {}
    for items, together in counts.items():
        if together >= max(question.support.floor, question.support.share * len(baskets)) and len(items) > 1:
            for tail in items:
                head = tuple(item for item in items if item != tail)
                if Fraction(together, counts[head]) >= Fraction(str(question.min_confidence)):
                    rules[head, tail] = together, together / counts[head]
    return rules


def chunk_files(settings):
    return sorted(settings.state_dir.glob("days/*.chunk*"))
