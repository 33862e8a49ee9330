"""The rules that training would publish for some requests, with no database."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from prefetchd.config import Settings
from prefetchd.mining.frequent import add_up, in_memory
from prefetchd.mining.spill import Workspace
from prefetchd.mining.tally import Counting, Grouped, tally_open_urls
from prefetchd.mining.transactions import to_records
from prefetchd.model import Request, Rule, UrlFacts, fields_of
from prefetchd.predict.rulebook import RuleBook
from prefetchd.store.groups import ClientGroups
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.retention import within_history
from prefetchd.store.rows import split_by_table
from prefetchd.training.derive import rule_tables


def rules_from_requests(requests: Sequence[Request], settings: Settings) -> RuleBook:
    requests = within_history(requests, settings.mining.history)
    book = _rule_book(requests, settings)
    if settings.mining.by_group:
        groups = ClientGroups(settings)
        members = {
            name: [r for r in requests if groups.of(r.address, r.user) == name] for name in groups.names
        }
        book.add_groups({name: _rule_book(theirs, settings) for name, theirs in members.items()}, groups.of)
    return book


def _rule_book(requests: Sequence[Request], settings: Settings) -> RuleBook:
    columns, _ = split_by_table(fields_of(requests), Pseudonyms(settings))
    if not columns:
        return RuleBook()
    count = len(columns["start_ms"])
    rows = to_records(columns | {"id": range(count), "source_id": [0] * count}, seed=0)
    counting = Counting.of(settings)
    grouped = Grouped.of(rows, counting.gap_ms)
    tallies = in_memory([tally_open_urls(grouped, counting)])
    supports = settings.mining.min_support, settings.mining.min_pair_support
    workspace = Workspace(Path(tempfile.gettempdir()), settings.mining.memory_limit)
    frequent = add_up(tallies, [grouped], counting, supports, workspace)
    texts = [columns["request_url"][row] for row in frequent.urls["id"].tolist()]

    urls: list[tuple[str, UrlFacts]] = []
    placed: list[tuple[int, Rule]] = []
    for table, part in rule_tables(frequent, texts, settings):
        if table == "first_frequency":
            facts = map(UrlFacts, *(part[name] for name in UrlFacts._fields))
            urls += zip(part["request_url"], facts, strict=True)
        elif table == "ass_rule":
            placed += zip(part["place"], map(Rule, *(part[name] for name in Rule._fields)), strict=True)
    placed.sort(key=lambda entry: (entry[1].antecedent, entry[0]))
    return RuleBook(urls, (rule for _, rule in placed))
