"""The published rules, packed for lookup by antecedent.

Flat arrays and compressed text hold a million rules in a fraction of the memory that objects would take,
and give the garbage collector nothing to walk. They are built in small steps, so that a thread can do it
without stalling the event loop.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import islice, repeat
from typing import TypeVar

import numpy as np
import zstandard

from prefetchd.config import Settings
from prefetchd.model import Rule, UrlFacts, Variant

RULES_A_URL = 16  # the best rules of an antecedent that `rules_for` gives

GroupOf = Callable[[str, str | None], str | None]  # from an address and a user name
T = TypeVar("T")

_RULES_A_BLOCK = 32
_URLS_A_STEP = 256
_UNKNOWN, _LARGEST = -1, (1 << 31) - 1


def most_followers(settings: Settings) -> int:
    """As many rules as an antecedent can have with a confidence over a quarter, if it is asked for once."""
    return max(4 * settings.mining.max_ahead, RULES_A_URL)


class RuleBook:
    """`items` is the same book with each URL's item in its place, so that it survives a release."""

    def __init__(
        self,
        urls: Iterable[tuple[str, UrlFacts]] = (),
        rules: Iterable[Rule] = (),
        most_followers: int = _LARGEST,
    ) -> None:
        """`urls` covers every descendant. An antecedent's rules come together, the best first."""
        self._most_followers = most_followers
        self._items: RuleBook | None = None
        self.newest_urls: Mapping[str, str] = {}  # in `items`: of each frequent item that has versions
        self._pack_facts(urls)
        self._pack_rules(rules)
        self._unpacker = zstandard.ZstdDecompressor()
        self.groups: dict[str | None, RuleBook] = {}
        self.group_of: GroupOf = lambda _address, _user: None

    def add_groups(self, rules: Mapping[str, Iterable[Rule]], group_of: GroupOf) -> None:
        """Rules of their own for groups of clients. The guard still goes by everybody's facts."""
        self.group_of = group_of
        for name, ranked in rules.items():
            self.groups[name] = book = RuleBook((), ranked, self._most_followers)
            book._urls, book._facts, book._variants = self._urls, self._facts, self._variants

    def add_items(
        self, newest_urls: Mapping[str, str], items: Iterable[tuple[str, UrlFacts]], rules: Iterable[Rule]
    ) -> None:
        """The items that have versions, and all the rules of each antecedent that has one in a rule."""
        if newest_urls:
            self._items = _ItemBook(copy(self), items, rules)  # a cycle would keep old books in memory
            self._items.newest_urls = newest_urls

    @property
    def items(self) -> "RuleBook":
        return self if self._items is None else self._items

    def url_of(self, item: str) -> str:
        """The URL that was last asked for. A URL with no versions is its own item."""
        return self.newest_urls.get(item, item)

    def __len__(self) -> int:
        return len(self._frequencies)

    def __iter__(self) -> Iterator[Rule]:
        as_given = sorted(range(len(self._firsts)), key=self._firsts.__getitem__)
        return (rule for number in as_given for rule in self.rules_of(number, len(self)))

    def facts(self, url: str) -> UrlFacts | None:
        if (number := self._urls.find(url)) is None:
            return None
        clients, from_cache, size, origin_ms, variant, in_parts, frequency = [
            column[number] for column in self._facts
        ]
        figures = None if size < 0 else size, None if origin_ms < 0 else origin_ms
        return UrlFacts(
            clients, bool(from_cache), *figures, self._variants[variant], bool(in_parts), frequency
        )

    def followers(self, antecedent: str, least_confidence: float = 0.0) -> list[Rule]:
        """Its rules, in the order in which clients ask for the descendants. With no leads, best first."""
        if (number := self.number_of(antecedent)) is None:
            return []
        confidences = self._confidences_of(number)[: self._most_followers]
        # Most have none that is so sure, which spares unpacking their text.
        if not (sure := [place for place, each in enumerate(confidences) if each >= least_confidence]):
            return []
        rules = self.rules_of(number, sure[-1] + 1)
        return sorted([rules[place] for place in sure], key=lambda rule: rule.lead or 0)

    def number_of(self, antecedent: str) -> int | None:
        return self._antecedents.find(antecedent)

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
        leads = [lead or None for lead in self._leads[first:end]]
        figures = self._frequencies[first:end], self._confidences[first:end], leads
        return tuple(map(Rule, repeat(urls[at]), urls[at + 1 :: 2], *figures))

    def _confidences_of(self, number: int) -> Sequence[float]:
        return self._confidences[self._firsts[number] : self._ends[number]]

    def _pack_facts(self, urls: Iterable[tuple[str, UrlFacts]]) -> None:
        keys, self._facts = array("q"), [array(kind) for kind in "ibiiibi"]
        numbers: dict[Variant, int] = {}
        for step in _steps(urls, _URLS_A_STEP):
            texts, facts = zip(*step, strict=True)
            keys.extend(map(hash, texts))
            columns = dict(zip(UrlFacts._fields, zip(*facts, strict=True), strict=True))
            columns["variant"] = tuple(numbers.setdefault(each, len(numbers)) for each in columns["variant"])
            for column, values in zip(self._facts, columns.values(), strict=True):
                column.extend([_UNKNOWN if n is None else n if n < _LARGEST else _LARGEST for n in values])
        self._urls, self._variants = _Index(keys, *self._facts), list(numbers)

    def _pack_rules(self, rules: Iterable[Rule]) -> None:
        self._frequencies, self._confidences, self._leads = array("i"), array("d"), array("d")
        self._text, self._block_ends = bytearray(), array("q", [0])
        keys, self._firsts = array("q"), array("i")
        packer, last = zstandard.ZstdCompressor(level=1), None
        for step in _steps(rules, _RULES_A_BLOCK):
            antecedents, descendants, frequencies, confidences, leads = zip(*step, strict=True)
            opening = [n for n, url in enumerate(antecedents) if url != (antecedents[n - 1] if n else last)]
            keys.extend([hash(antecedents[n]) for n in opening])
            self._firsts.extend(map(len(self).__add__, opening))
            last = antecedents[-1]
            self._frequencies.extend(frequencies)
            self._confidences.extend(confidences)
            self._leads.extend([lead or 0 for lead in leads])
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


class _ItemBook(RuleBook):
    """Holds only what differs from the book of URLs. That book's antecedents get negative numbers."""

    def __init__(
        self, by_url: RuleBook, items: Iterable[tuple[str, UrlFacts]], rules: Iterable[Rule]
    ) -> None:
        super().__init__(items, rules, by_url._most_followers)
        self._by_url = by_url

    def facts(self, url: str) -> UrlFacts | None:
        return super().facts(url) or self._by_url.facts(url)

    def number_of(self, antecedent: str) -> int | None:
        if (number := super().number_of(antecedent)) is not None:
            return number
        return None if (number := self._by_url.number_of(antecedent)) is None else ~number

    def rules_of(self, number: int, limit: int = RULES_A_URL) -> tuple[Rule, ...]:
        return super().rules_of(number, limit) if number >= 0 else self._by_url.rules_of(~number, limit)

    def _confidences_of(self, number: int) -> Sequence[float]:
        return super()._confidences_of(number) if number >= 0 else self._by_url._confidences_of(~number)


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
