"""The rules that training would publish for some requests, with no database."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from prefetchd.columns import RequestColumns
from prefetchd.config import Settings
from prefetchd.mining.frequent import FrequentSets, add_up, in_memory
from prefetchd.mining.partial_reads import READING_MS
from prefetchd.mining.pauses import gap_ms_for
from prefetchd.mining.spill import Workspace
from prefetchd.mining.tally import Counting, Grouped, tally_open_urls
from prefetchd.mining.transactions import text_keys
from prefetchd.model import Request, Rule, UrlFacts
from prefetchd.predict.rulebook import RuleBook, most_followers
from prefetchd.store import variants
from prefetchd.store.groups import ClientGroups
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.records import to_records
from prefetchd.store.retention import within_history
from prefetchd.store.rows import Columns, Rows, split_by_table
from prefetchd.store.rules import FACT_COLUMNS, facts_of
from prefetchd.training.derive import NamedSets, read_in_parts, rule_tables

_SEED = 0


def rules_from_requests(requests: Sequence[Request], settings: Settings) -> RuleBook:
    requests = within_history(requests, settings.mining.history)
    book = _rule_book(requests, settings)
    if settings.mining.by_group:
        settings = settings.changed(transactions={"gap": gap_of(requests, settings)})  # one for all groups
        groups = ClientGroups(settings)
        members = {
            name: [r for r in requests if groups.of(r.address, r.user) == name] for name in groups.names
        }
        book.add_groups({name: _rule_book(theirs, settings) for name, theirs in members.items()}, groups.of)
    return book


def _partial_urls(requests: Sequence[Request]) -> list[str]:
    """As `store.history.partial_urls` gives them."""

    def reading(request: Request) -> tuple[str, str, str | None, float]:
        return request.url, request.address, request.user, request.start * 1000 // READING_MS

    partial = {reading(request) for request in requests if request.in_parts}
    partial.difference_update(reading(request) for request in requests if request.object_size is not None)
    return [url for url, *_ in partial]


def gap_of(requests: Sequence[Request], settings: Settings) -> float:
    """The seconds of pause at which training would cut these requests."""
    learnable = [request for request in requests if request.learnable]
    clients = text_keys((request.client for request in learnable), _SEED)
    urls = text_keys((request.url for request in learnable), _SEED)
    starts_ms = np.array([round(request.start * 1000) for request in learnable], np.int64)
    return gap_ms_for(settings, clients, urls, starts_ms) / 1000


def _rule_book(requests: Sequence[Request], settings: Settings) -> RuleBook:
    learnable, _, partial = split_by_table(RequestColumns.of(requests), Pseudonyms(settings))
    if not learnable:
        return RuleBook()
    known = variants.by_id(learnable["variant"].values)
    frequent = _count(learnable, settings)
    texts = learnable["request_url"][frequent.urls["id"]].tolist()
    in_parts = read_in_parts(frequent.urls, [_partial_urls(requests)] if partial else [], _SEED)
    tables: dict[str, list[Columns]] = defaultdict(list)
    for table, part in rule_tables(NamedSets(frequent, texts, in_parts), settings):
        if table != "pre_rule":
            tables[table].append(part)

    def rows(table: str, *names: str) -> Iterator[tuple[Any, ...]]:
        return (row for part in tables[table] for row in zip(*(part[name] for name in names), strict=True))

    def facts(table: str, name: str) -> Iterator[tuple[str, UrlFacts]]:
        return ((text, facts_of(values, known)) for text, *values in rows(table, name, *FACT_COLUMNS))

    def ranked(table: str) -> Iterator[Rule]:
        return (Rule._make(row[2:]) for row in sorted(rows(table, "antecedent", "place", *Rule._fields)))

    book = RuleBook(facts("first_frequency", "request_url"), ranked("ass_rule"), most_followers(settings))
    newest_urls = dict(rows("item_frequency", "item", "request_url"))
    book.add_items(newest_urls, facts("item_frequency", "item"), ranked("item_rule"))
    return book


def _count(rows: Rows, settings: Settings) -> FrequentSets:
    records = to_records(rows | {"id": np.arange(len(rows["start_ms"]))}, _SEED)
    gap_ms = gap_ms_for(settings, records["client"], records["url"], records["start_ms"])
    counting, grouped = Counting.of(settings, gap_ms), Grouped.of(records, gap_ms)
    supports = settings.mining.min_support, settings.mining.min_pair_support
    workspace = Workspace(Path(tempfile.gettempdir()), settings.mining.memory_limit)
    return add_up(in_memory(tally_open_urls(grouped, counting)), [grouped], counting, supports, workspace)
