"""The published rules, packed for lookup by antecedent.

Flat arrays hold a million rules in a fraction of the memory that objects would take, and give the
garbage collector nothing to walk.
"""

from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache

from prefetchd.model import Rule, UrlFacts

RULES_A_URL = 16  # the best rules of an antecedent that a lookup gives

GroupOf = Callable[[str, str | None], str | None]  # from an address and a user name

_UNKNOWN = -1


class RuleBook:
    def __init__(self, urls: Iterable[tuple[str, UrlFacts]] = (), rules: Iterable[Rule] = ()) -> None:
        """`urls` covers both sides of every rule. An antecedent's rules come together, the best first."""
        self._text = bytearray()
        self._ends = array("q", [0])
        self._facts = array("q")
        hashes = array("q")
        for url, facts in urls:
            self._text += url.encode()
            self._ends.append(len(self._text))
            hashes.append(hash(url))
            size = _UNKNOWN if facts.size is None else facts.size
            origin_ms = _UNKNOWN if facts.origin_ms is None else facts.origin_ms
            self._facts.extend((facts.clients, facts.from_cache, size, origin_ms))
        self._index_urls(hashes)
        self._pack(rules)
        self.rules_for = lru_cache(maxsize=4096)(self._rules_for)
        self.groups: dict[str | None, RuleBook] = {}
        self.group_of: GroupOf = lambda _address, _user: None

    def add_groups(self, rules: Mapping[str, Iterable[Rule]], group_of: GroupOf) -> None:
        """Rules of their own for groups of clients. The guard still goes by everybody's facts."""
        self.group_of = group_of
        for name, ranked in rules.items():
            listed = list(ranked)
            urls = {url: self.facts(url) for rule in listed for url in (rule.antecedent, rule.descendant)}
            self.groups[name] = RuleBook(((url, facts) for url, facts in urls.items() if facts), listed)

    def __len__(self) -> int:
        return len(self._descendants)

    def __iter__(self) -> Iterator[Rule]:
        for number, count in enumerate(self._rule_counts):
            if count:
                yield from self._rules_for(self._url(number), count)

    def facts(self, url: str) -> UrlFacts | None:
        number = self._find(url)
        if number == _UNKNOWN:
            return None
        clients, from_cache, size, origin_ms = self._facts[4 * number : 4 * number + 4]
        return UrlFacts(
            clients,
            bool(from_cache),
            None if size == _UNKNOWN else size,
            None if origin_ms == _UNKNOWN else origin_ms,
        )

    def _rules_for(self, antecedent: str, limit: int = RULES_A_URL) -> tuple[Rule, ...]:
        number = self._find(antecedent)
        if number == _UNKNOWN:
            return ()
        first = self._first_rules[number]
        return tuple(
            Rule(antecedent, self._url(self._descendants[i]), self._frequencies[i], self._confidences[i])
            for i in range(first, first + min(limit, self._rule_counts[number]))
        )

    def _index_urls(self, hashes: "array[int]") -> None:
        self._mask = (1 << (2 * len(hashes)).bit_length()) - 1
        self._slots = array("i", [_UNKNOWN]) * (self._mask + 1)
        self._hashes = hashes
        for number, code in enumerate(hashes):
            slot = code & self._mask
            while self._slots[slot] != _UNKNOWN:
                slot = (slot + 1) & self._mask
            self._slots[slot] = number

    def _pack(self, rules: Iterable[Rule]) -> None:
        self._first_rules = array("i", [0]) * len(self._hashes)
        self._rule_counts = array("i", [0]) * len(self._hashes)
        self._descendants, self._frequencies, self._confidences = array("i"), array("q"), array("d")
        antecedent, number = None, _UNKNOWN
        for rule in rules:
            if rule.antecedent != antecedent:
                antecedent, number = rule.antecedent, self._find(rule.antecedent)
                if number != _UNKNOWN:
                    self._first_rules[number], self._rule_counts[number] = len(self), 0
            descendant = self._find(rule.descendant)
            if _UNKNOWN not in (number, descendant):
                self._rule_counts[number] += 1
                self._descendants.append(descendant)
                self._frequencies.append(rule.frequency)
                self._confidences.append(rule.confidence)

    def _find(self, url: str) -> int:
        code = hash(url)
        slot = code & self._mask
        while (number := self._slots[slot]) != _UNKNOWN:
            if self._hashes[number] == code and self._url(number) == url:
                break
            slot = (slot + 1) & self._mask
        return number

    def _url(self, number: int) -> str:
        return self._text[self._ends[number] : self._ends[number + 1]].decode()
