"""The published rules, packed for lookup by antecedent.

Flat arrays and compressed text hold a million rules in a fraction of the memory that objects would take,
and give the garbage collector nothing to walk. They are built in small steps, so that a thread can do it
without stalling the event loop.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, repeat
from typing import TypeVar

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
        self.number_of = self._antecedents.find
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
        as_given = sorted(range(len(self._firsts)), key=self._firsts.__getitem__)
        return (rule for number in as_given for rule in self.rules_of(number, len(self)))

    def facts(self, url: str) -> UrlFacts | None:
        if (number := self._urls.find(url)) is None:
            return None
        clients, from_cache, size, origin_ms = [column[number] for column in self._facts]
        return UrlFacts(
            clients, bool(from_cache), None if size < 0 else size, None if origin_ms < 0 else origin_ms
        )

    def rules_for(self, antecedent: str, limit: int = RULES_A_URL) -> tuple[Rule, ...]:
        number = self.number_of(antecedent)
        return () if number is None else self.rules_of(number, limit)

    def rules_of(self, number: int, limit: int = RULES_A_URL) -> tuple[Rule, ...]:
        """By the number that `number_of` gives an antecedent."""
        first = self._firsts[number]
        end = min(self._ends[number], first + limit)
        urls: list[str] = []
        for block in range(first // _RULES_A_BLOCK, (end - 1) // _RULES_A_BLOCK + 1):
            packed = self._text[self._block_ends[block] : self._block_ends[block + 1]]
            urls += self._unpacker.decompress(packed).decode().split("\0")
        at = 2 * (first % _RULES_A_BLOCK)
        figures = self._frequencies[first:end], self._confidences[first:end]
        return tuple(map(Rule, repeat(urls[at]), urls[at + 1 :: 2], *figures))

    def _pack_facts(self, urls: Iterable[tuple[str, UrlFacts]]) -> None:
        keys, self._facts = array("q"), [array(kind) for kind in "ibii"]
        for step in _steps(urls, _URLS_A_STEP):
            texts, facts = zip(*step, strict=True)
            keys.extend(map(hash, texts))
            for column, values in zip(self._facts, zip(*facts, strict=True), strict=True):
                column.extend([_UNKNOWN if n is None else n if n < _LARGEST else _LARGEST for n in values])
        self._urls = _Index(keys, *self._facts)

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
            # An antecedent's text stands before its first rule only.
            urls = [""] * (2 * len(step))
            urls[1::2] = descendants
            for n in opening:
                urls[2 * n] = antecedents[n]
            self._text += packer.compress("\0".join(urls).encode())
            self._block_ends.append(len(self._text))
        self._ends = self._firsts[1:]
        self._ends.extend([len(self)] if keys else [])
        self._antecedents = _Index(keys, self._firsts, self._ends)


class _Index:
    """From a URL to its place among the sorted 64-bit `keys`. It sorts the `columns` along with them."""

    def __init__(self, keys: "array[int]", *columns: "array[int]") -> None:
        values = np.frombuffer(keys, np.int64)
        order = np.argsort(values)
        for column in map(np.asarray, columns):
            column[:] = column[order]
        del order
        values.sort()
        self._keys = keys

    def find(self, url: str) -> int | None:
        at = bisect_left(self._keys, key := hash(url))
        return at if at < len(self._keys) and self._keys[at] == key else None


def _steps(items: Iterable[T], size: int) -> Iterator[list[T]]:
    iterator = iter(items)
    while step := list(islice(iterator, size)):
        yield step
