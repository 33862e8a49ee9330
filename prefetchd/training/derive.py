"""From frequent URLs, items and pairs to the rows of the rule tables."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from prefetchd.columns import Array, with_none
from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.ecosystems import PublicPackages
from prefetchd.mining.arrays import places_in
from prefetchd.mining.frequent import FrequentSets
from prefetchd.mining.pairs import typical_leads
from prefetchd.mining.partial_reads import is_read_in_parts
from prefetchd.mining.tally import Counting
from prefetchd.mining.transactions import bounds, text_keys
from prefetchd.mining.urls import Naming
from prefetchd.predict.guard import Guard
from prefetchd.store.records import item_keys
from prefetchd.store.rows import Columns
from prefetchd.store.rules import FACT_COLUMNS, facts_of

_ROWS_AT_ONCE = 5000  # their objects stay in the processor's cache until they are stored


class NamedSets(NamedTuple):
    """`texts` and `in_parts` go with `frequent.urls`. An item's text is its newest URL."""

    frequent: FrequentSets
    texts: list[str]
    in_parts: Array


def read_in_parts(urls: Array, partial: Iterable[Sequence[str]], seed: int) -> Array:
    """Which of these URL records are read in parts. The batches name a URL once for each partial reader."""
    keys, readers = urls["key"].copy(), np.zeros(len(urls), np.int64)
    for batch in partial:
        as_urls, as_items = text_keys(batch, seed), item_keys(batch, seed)
        places = places_in(keys, np.append(as_urls, as_items[as_items != as_urls]))
        np.add.at(readers, places[places >= 0], 1)
    return np.asarray(is_read_in_parts(readers, urls["count"]), np.int8)


def rule_tables(sets: NamedSets, settings: Settings) -> Iterator[tuple[str, Columns]]:
    """Each table's name with some of its rows, in the order of the URLs' text."""
    tables, naming = _Tables(sets, settings), sets.frequent.urls["naming"]
    is_item, is_versioned = naming == Naming.ITEM.value, naming == Naming.VERSIONED.value
    yield from _of_urls(tables, sets.frequent.pairs, is_item)
    yield from _of_items(tables, sets.frequent.pairs, is_item, is_versioned)


def _of_urls(tables: "_Tables", pairs: Array, is_item: Array) -> Iterator[tuple[str, Columns]]:
    yield from tables.frequencies("first_frequency", ~is_item)
    pairs = tables.ranked(pairs.compress(~_holds(pairs, is_item)))
    yield from tables.pairs("pre_rule", pairs)
    pairs = tables.confident(pairs)
    best, places = tables.choose(pairs)
    yield from tables.rules("ass_rule", pairs, place=places)
    yield from tables.rules("ass_rule_max", pairs.take(best))


def _of_items(
    tables: "_Tables", pairs: Array, is_item: Array, is_versioned: Array
) -> Iterator[tuple[str, Columns]]:
    yield from tables.frequencies("item_frequency", is_item, item=tables.names)
    if not is_item.any():
        return
    pairs = tables.confident(pairs.compress(~_holds(pairs, is_versioned)))
    # An antecedent with no item in any of its rules has the same rules in ass_rule.
    differs = np.bincount(pairs["first"], _holds(pairs, is_item), len(is_item)) > 0
    pairs = tables.ranked(pairs.compress(differs[pairs["first"]]))
    yield from tables.rules("item_rule", pairs, place=tables.choose(pairs)[1])


def _holds(pairs: Array, marked: Array) -> Array:
    either: Array = marked[pairs["first"]] | marked[pairs["second"]]
    return either


class _Tables:
    def __init__(self, sets: NamedSets, settings: Settings) -> None:
        urls = sets.frequent.urls
        self._settings, self._guard = settings, Guard(settings)
        self._packages = PublicPackages(sets.texts)
        self.names = np.array(sets.texts, object)
        self._facts: dict[str, Array] = {
            "request_url": self.names.copy(),
            "frequency": urls["count"].copy(),
            "clients": sets.frequent.clients,
            "from_cache": urls["from_cache"],
            "size": with_none(urls["size"]),
            "origin_ms": with_none(urls["origin_ms"]),
            "variant_id": with_none(urls["variant"]),
            "in_parts": sets.in_parts,
        }
        items = urls["naming"] == Naming.ITEM.value
        self.names[items] = list(map(item_of, self.names[items]))
        self._by_text = np.array(sorted(range(len(urls)), key=self.names.tolist().__getitem__), np.int64)
        self._ranks = np.argsort(self._by_text)

    def ranked(self, pairs: Array) -> Array:
        """By antecedent and confidence. A tie goes to the shorter lead while max_lead is on, then by text."""
        ties = [self._ranks[pairs["second"]]]
        if Counting.of(self._settings).lead_ms is not None:
            ties.append(typical_leads(pairs))
        return pairs.take(np.lexsort((*ties, (self._ranks[pairs["first"]] << 32) - pairs["count"])))

    def confident(self, pairs: Array) -> Array:
        return pairs.compress(self._confidence(pairs) > self._settings.mining.min_confidence)

    def choose(self, rules: Array) -> tuple[Array, Array]:
        """Each antecedent's first rule that the guard allows, and places that put that rule first."""

        @cache
        def allowed(url: int) -> bool:
            facts = facts_of([self._facts[name].item(url) for name in FACT_COLUMNS], {})
            text = self._facts["request_url"][url]
            return not self._guard.refusal(text, facts, public=text in self._packages)

        firsts, ends = bounds(rules["first"])
        places = np.arange(len(rules)) - np.repeat(firsts, ends - firsts) + 1
        descendants = rules["second"]
        best = []
        for first, end in zip(firsts.tolist(), ends.tolist(), strict=True):
            for rule in range(first, end):
                if allowed(descendants.item(rule)):
                    best.append(rule)
                    if rule > first:
                        places[first:rule] += 1
                        places[rule] = 1
                    break
        return np.array(best, np.int64), places

    def frequencies(self, table: str, kept: Array, **more: Array) -> Iterator[tuple[str, Columns]]:
        order = self._by_text[kept[self._by_text]]
        return _in_steps(table, {name: values[order] for name, values in (self._facts | more).items()})

    def pairs(self, table: str, pairs: Array, **more: Array) -> Iterator[tuple[str, Columns]]:
        sides = {"antecedent": self.names[pairs["first"]], "descendant": self.names[pairs["second"]]}
        return _in_steps(table, sides | {"frequency": pairs["count"], **more})

    def rules(self, table: str, rules: Array, **more: Array) -> Iterator[tuple[str, Columns]]:
        leads = typical_leads(rules) if self._settings.mining.ordered else np.full(len(rules), None)
        return self.pairs(table, rules, confidence=self._confidence(rules), lead=leads, **more)

    def _confidence(self, pairs: Array) -> Array:
        confidence: Array = pairs["count"] / self._facts["frequency"][pairs["first"]]
        return confidence


def _in_steps(table: str, columns: dict[str, Array]) -> Iterator[tuple[str, Columns]]:
    for first in range(0, len(columns["frequency"]), _ROWS_AT_ONCE):
        yield (
            table,
            {name: values[first : first + _ROWS_AT_ONCE].tolist() for name, values in columns.items()},
        )
