"""The modelled cache, under three replacement policies."""

import heapq
import math
from collections import OrderedDict
from dataclasses import dataclass
from enum import StrEnum
from itertools import count

from prefetchd.model import Prefetch
from prefetchd.predict.rulebook import RuleBook


class Policy(StrEnum):
    LRU = "lru"
    GDSF = "gdsf"
    RULES = "rules"


@dataclass(slots=True)
class Copy:
    arrives: float
    expires: float
    size: int
    unused: Prefetch | None = None  # the prefetch that brought it, until a client asks for it
    begins: float = -math.inf  # from when a client can join its download
    uses: float = 1.0
    rank: int = 0  # which of its places in the eviction queue is the current one


class LruCache:
    def __init__(self, capacity: int) -> None:
        self.copies: OrderedDict[str, Copy] = OrderedDict()
        self._room = self._capacity = capacity

    def store(self, url: str, copy: Copy) -> None:
        old = self.copies.pop(url, None)
        if old:
            self._room += old.size
        if copy.expires > copy.arrives and copy.size <= self._capacity:
            self.copies[url] = copy
            self._room -= copy.size
            self._admit(url, copy, old)
            while self._room < 0:
                self._room += self._evict().size

    def lose_clients_copies(self) -> None:
        for url in [url for url, copy in self.copies.items() if not copy.unused]:
            self._room += self.copies.pop(url).size

    def hit(self, url: str, copy: Copy) -> None:
        self.copies.move_to_end(url)

    def asked(self, url: str) -> None:
        """A client asked for `url`, cached or not."""

    def _admit(self, url: str, copy: Copy, old: Copy | None) -> None:
        pass

    def _evict(self) -> Copy:
        return self.copies.popitem(last=False)[1]


class GdsfCache(LruCache):
    """Greedy-Dual-Size-Frequency: evicts the fewest uses per byte, on top of a floor that ages them."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._floor = 0.0
        self._queue: list[tuple[float, int, str]] = []
        self._ranks = count(1)

    def hit(self, url: str, copy: Copy) -> None:
        self._credit(url, copy, 1.0)

    def _admit(self, url: str, copy: Copy, old: Copy | None) -> None:
        self._credit(url, copy, old.uses if old else 0.0)

    def _credit(self, url: str, copy: Copy, uses: float) -> None:
        copy.uses += uses
        copy.rank = next(self._ranks)
        heapq.heappush(self._queue, (self._floor + copy.uses / max(copy.size, 1), copy.rank, url))
        if len(self._queue) > 4 * len(self.copies) + 64:
            self._queue = sorted(place for place in self._queue if self._is_current(place))

    def _is_current(self, place: tuple[float, int, str]) -> bool:
        copy = self.copies.get(place[2])
        return copy is not None and copy.rank == place[1]

    def _evict(self) -> Copy:
        while not self._is_current(place := heapq.heappop(self._queue)):
            pass
        self._floor = place[0]
        return self.copies.pop(place[2])


class RuleAwareCache(GdsfCache):
    """GDSF, in which a request also counts as part of a use of each object that its rules predict."""

    def __init__(self, capacity: int, rules: RuleBook) -> None:
        super().__init__(capacity)
        self._rules = rules

    def asked(self, url: str) -> None:
        for rule in self._rules.rules_for(url):
            if copy := self.copies.get(rule.descendant):
                self._credit(rule.descendant, copy, rule.confidence)


def new_cache(policy: Policy, capacity: int, rules: RuleBook) -> LruCache:
    if policy is Policy.RULES:
        return RuleAwareCache(capacity, rules)
    return GdsfCache(capacity) if policy is Policy.GDSF else LruCache(capacity)
