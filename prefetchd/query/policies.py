"""What a full cache gives up. A policy sees only entries, and names one victim at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass
class Entry:
    """What the cache remembers of a chunk. The lists have a value for each bucket, from size 1."""

    size: int
    benefit: int  # the transactions that mining it again would read
    bucket_sizes: list[int]
    supports: list[float]  # guaranteed
    weight: float = 0  # the chunk's clock counter
    counters: list[float] = field(default_factory=list)  # the buckets'

    def touch(self, max_size: int) -> None:
        self.weight = self.benefit
        self.counters = (self.counters + [0] * len(self.supports))[: len(self.supports)]
        for place in range(min(max_size, len(self.counters))):
            self.counters[place] += self.benefit

    def bucket_benefit(self, place: int) -> float:
        """A bucket is worth more the lower its guaranteed support and the less room it takes."""
        return 1 / (self.supports[place] * (self.bucket_sizes[place] + 1))


class Victim(NamedTuple):
    name: str
    size: int | None  # of the itemsets to give up; None for the whole chunk
    partly: bool = False  # just enough of them to make the room


# The clock's hand is at the first entry. `incoming` names the chunk that needs the room.
Entries = dict[str, Entry]
Policy = Callable[[Entries, str, int], Victim]


def whole_chunk(entries: Entries, incoming: str, budget: int) -> Victim:
    return Victim(_clock(entries, incoming, budget), None)


def hierarchical(entries: Entries, incoming: str, budget: int) -> Victim:
    entry = entries[name := _clock(entries, incoming, budget)]
    return Victim(name, min(range(len(entry.supports)), key=entry.bucket_benefit) + 1, partly=True)


def global_benefit(entries: Entries, incoming: str, budget: int) -> Victim:
    """The least valuable bucket of all, which may be one of those coming in.

    It goes whole: a bucket just short of the support that it was mined for keeps its bytes but not its use.
    """
    too_large = incoming in entries and entries[incoming].size > budget
    _, name, place = min(
        (entries[name].counters[place] * entries[name].bucket_benefit(place), name, place)
        for name in ([incoming] if too_large else entries)
        for place in range(len(entries[name].supports))
    )
    return Victim(name, place + 1 if place > 1 else None)  # without its pairs a chunk has no rule


def age(entries: Entries) -> None:
    """For each chunk that needs room. Any slower, and old favourites keep out what is being asked now."""
    for entry in entries.values():
        entry.counters = [counter / 2 for counter in entry.counters]


def _clock(entries: Entries, incoming: str, budget: int) -> str:
    """The first chunk with no weight left. Each one passed loses the benefit of the chunk coming in."""
    others = [name for name in entries if name != incoming]
    if not others or (incoming in entries and entries[incoming].size > budget):
        return incoming
    step = entries[incoming].benefit if incoming in entries else 1
    # The turns in which nobody would reach zero are taken at once.
    skipped = max(0, min(entries[name].weight for name in others) // step) * step
    for name in others:
        entries[name].weight -= skipped
    while (name := next(iter(entries))) == incoming or entries[name].weight > 0:
        entries[name] = entries.pop(name)
        if name != incoming:
            entries[name].weight -= step
    return name


POLICIES: dict[str, Policy] = {"wcr": whole_chunk, "hbr": hierarchical, "gbr": global_benefit}
