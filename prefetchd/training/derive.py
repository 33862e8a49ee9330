"""From frequent URLs and pairs to the rows of the rule tables."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from prefetchd.config import Settings
from prefetchd.mining.arrays import Array
from prefetchd.mining.frequent import FrequentSets
from prefetchd.mining.transactions import bounds
from prefetchd.model import UrlFacts
from prefetchd.predict.guard import Guard
from prefetchd.store.rows import Columns

_ROWS_AT_ONCE = 5000  # their objects stay in the processor's cache until they are stored


def rule_tables(
    frequent: FrequentSets, texts: list[str], settings: Settings
) -> Iterator[tuple[str, Columns]]:
    """Each table's name with some of its rows, in the order of the URLs' text."""
    urls = frequent.urls
    names = np.array(texts, object)
    by_text = np.array(sorted(range(len(texts)), key=texts.__getitem__), np.int64)
    ranks = np.argsort(by_text)
    facts: dict[str, Array] = {
        "clients": frequent.clients,
        "from_cache": urls["from_cache"],
        **{name: np.where(urls[name] < 0, np.array(None), urls[name]) for name in ("size", "origin_ms")},
    }
    # Equal confidence goes to the descendant that sorts first.
    pairs = frequent.pairs
    pairs = pairs.take(
        np.lexsort((ranks[pairs["second"]] - (pairs["count"].astype(np.int64) << 32), ranks[pairs["first"]]))
    )
    confidence = pairs["count"] / urls["count"][pairs["first"]]
    confident = confidence > settings.mining.min_confidence
    rules, confidence = pairs.compress(confident), confidence[confident]

    def rows(pairs: Array, **more: Array) -> Iterator[Columns]:
        numbers = {"frequency": pairs["count"], **more}
        for part in _parts(len(pairs)):
            sides = {"antecedent": names[pairs["first"][part]], "descendant": names[pairs["second"][part]]}
            columns = sides | {name: values[part] for name, values in numbers.items()}
            yield {name: values.tolist() for name, values in columns.items()}

    columns = {"request_url": names, "frequency": urls["count"], **facts}
    for part in _parts(len(by_text)):
        yield "first_frequency", {name: values[by_text[part]].tolist() for name, values in columns.items()}
    yield from (("pre_rule", some) for some in rows(pairs))
    best, places = _choose(rules, texts, facts, Guard(settings))
    yield from (("ass_rule", some) for some in rows(rules, confidence=confidence, place=places))
    yield from (("ass_rule_max", some) for some in rows(rules.take(best), confidence=confidence[best]))


def _choose(rules: Array, texts: list[str], facts: dict[str, Array], guard: Guard) -> tuple[Array, Array]:
    """Each antecedent's first rule that the guard allows, and places that put that rule first."""
    clients, from_cache, sizes, origin_ms = (facts[name].tolist() for name in UrlFacts._fields)

    @cache
    def allowed(url: int) -> bool:
        return not guard.refusal(
            texts[url], UrlFacts(clients[url], from_cache[url], sizes[url], origin_ms[url])
        )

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


def _parts(count: int) -> Iterator[slice]:
    return (slice(first, first + _ROWS_AT_ONCE) for first in range(0, count, _ROWS_AT_ONCE))
