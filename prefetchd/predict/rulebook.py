"""The published rules, packed for lookup by antecedent.

Flat arrays and compressed text hold a million rules in a fraction of the memory that objects would take,
and give the garbage collector nothing to walk. They are built in small steps, so that a thread can do it
without stalling the event loop.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import zstandard

from prefetchd.model import Rule, UrlFacts

RULES_A_URL = 16  # the best rules of an antecedent that a lookup gives

GroupOf = Callable[[str, str | None], str | None]  # from an address and a user name
T = TypeVar("T")

_RULES_A_BLOCK = 32
_URLS_A_STEP = 256
_UNKNOWN, _LARGEST = -1, (1 << 31) - 1


class RuleBook:
    def __init__(self, urls: Iterable[tuple[str, UrlFacts]] = (), rules: Iterable[Rule] = ()) -> None:
        """`urls` covers every descendant. An antecedent's rules come together, the best first."""
        self._pack_facts(urls)
        self._pack_rules(rules)
        self._unpacker = zstandard.ZstdDecompressor()
        self.rules_for = lru_cache(maxsize=4096)(self._rules_for)
        self.groups: dict[str | None, RuleBook] = {}
        self.group_of: GroupOf = lambda _address, _user: None

    def add_groups(self, rules: Mapping[str, Iterable[Rule]], group_of: GroupOf) -> None:
        """Rules of their own for groups of clients. The guard still goes by everybody's facts."""
        self.group_of = group_of
        for name, ranked in rules.items():
            self.groups[name] = book = RuleBook(rules=ranked)
            book._urls, book._facts = self._urls, self._facts

    def __len__(self) -> int:
        return len(self._frequencies)

    def __iter__(self) -> Iterator[Rule]:
        return self._rules_from(0)

    def facts(self, url: str) -> UrlFacts | None:
        if (number := self._urls.find(url)) is None:
            return None
        clients, from_cache, size, origin_ms = self._facts[4 * number : 4 * number + 4]
        return UrlFacts(
            clients, bool(from_cache), None if size < 0 else size, None if origin_ms < 0 else origin_ms
        )

    def _rules_for(self, antecedent: str, limit: int = RULES_A_URL) -> tuple[Rule, ...]:
        if (number := self._antecedents.find(antecedent)) is None:
            return ()
        first, end = self._firsts[number : number + 2]
        return tuple(islice(self._rules_from(first), min(limit, end - first)))

    def _rules_from(self, number: int) -> Iterator[Rule]:
        while number < len(self):
            block, skipped = divmod(number, _RULES_A_BLOCK)
            packed = self._text[self._block_ends[block] : self._block_ends[block + 1]]
            urls = self._unpacker.decompress(packed).decode().split("\0")
            half = len(urls) // 2
            for offset in range(skipped, half):
                yield Rule(
                    urls[offset], urls[half + offset], self._frequencies[number], self._confidences[number]
                )
                number += 1

    def _pack_facts(self, urls: Iterable[tuple[str, UrlFacts]]) -> None:
        keys, self._facts = array("q"), array("i")
        for step in _steps(urls, _URLS_A_STEP):
            keys.extend([hash(url) for url, _ in step])
            numbers = [_UNKNOWN if value is None else value for _, facts in step for value in facts]
            self._facts.extend(numbers if max(numbers) <= _LARGEST else [min(n, _LARGEST) for n in numbers])
        self._urls = _Index(keys)

    def _pack_rules(self, rules: Iterable[Rule]) -> None:
        self._frequencies, self._confidences = array("i"), array("d")
        self._text, self._block_ends = bytearray(), array("q", [0])
        keys, self._firsts = array("q"), array("i")
        packer, last = zstandard.ZstdCompressor(level=1), None
        for step in _steps(rules, _RULES_A_BLOCK):
            antecedents, descendants, frequencies, confidences = zip(*step, strict=True)
            opening = [n for n, url in enumerate(antecedents) if url != (antecedents[n - 1] if n else last)]
            keys.extend([hash(antecedents[n]) for n in opening])
            self._firsts.extend(map(len(self).__add__, opening))
            last = antecedents[-1]
            self._frequencies.extend(frequencies)
            self._confidences.extend(confidences)
            self._text += packer.compress("\0".join(antecedents + descendants).encode())
            self._block_ends.append(len(self._text))
        self._firsts.append(len(self))
        self._antecedents = _Index(keys)


class _Index:
    """From a URL to its place in the order given, by its 64-bit hash."""

    def __init__(self, keys: "array[int]") -> None:
        values = np.frombuffer(keys, np.int64)
        self._places: Sequence[Any] = np.argsort(values).astype(np.int32).data
        values.sort()
        self._keys = keys

    def find(self, url: str) -> int | None:
        key = hash(url)
        at = bisect_left(self._keys, key)
        return self._places[at] if at < len(self._keys) and self._keys[at] == key else None


def _steps(items: Iterable[T], size: int) -> Iterator[list[T]]:
    iterator = iter(items)
    while step := list(islice(iterator, size)):
        yield step
