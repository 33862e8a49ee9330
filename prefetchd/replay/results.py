"""What a replay found, as figures and as series for reports."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

from prefetchd.model import host_of
from prefetchd.predict.rulebook import RuleBook
from prefetchd.replay.cache import Policy
from prefetchd.replay.demand import Demand
from prefetchd.replay.engine import Record, RuleUse

NONE = "none"


class CacheModel(NamedTuple):
    ttl: float | None = None  # None: estimate it from result tags, if the log has hits
    size: int = 256 << 20
    policy: Policy = Policy.LRU


class Figures(NamedTuple):
    """One strategy against no prefetching. Gains, savings and extras are shares of its figure."""

    hit_ratio: float
    hit_gain: float
    share_of_repeat_misses: float
    wait_saved: float  # of all requests' durations, added up
    seconds_saved: float  # of clients' wall-clock time, in which waits that overlap count once
    extra_bytes: float
    extra_requests: float
    prefetches: int  # those that reached an origin
    used: int
    late: int
    wasted: int
    already_cached: int
    rule_usage: float  # the share of the mined rules that sent a prefetch to an origin


@dataclass(slots=True)
class Gain:
    """A group of requests, without and with a strategy."""

    requests: int = 0
    plain_hits: int = 0
    hits: int = 0
    seconds_saved: float = 0.0


@dataclass(frozen=True)
class Simulation:
    demand: Demand
    model: CacheModel
    rules: RuleBook
    records: dict[str, Record]  # by strategy, "none" first

    @property
    def requests(self) -> int:
        return len(self.demand.test)

    @property
    def ceiling_hit_ratio(self) -> float:
        """If every miss on a cacheable object that was seen before became a hit."""
        plain = self.records[NONE]
        return (sum(plain.hits) + plain.repeat_misses) / self.requests

    @property
    def ceiling_hit_gain(self) -> float:
        plain = self.records[NONE]
        return _share(plain.repeat_misses, sum(plain.hits))

    @property
    def days(self) -> float:
        """How long the scored part lasts."""
        return (self.demand.test[-1].request.time - self.demand.test[0].start) / 86400

    def figures(self, strategy: str) -> Figures:
        plain, record = self.records[NONE], self.records[strategy]
        more_hits = sum(record.hits) - sum(plain.hits)
        prefetches = sum(use.prefetches for use in record.rules.values())
        used = sum(use.used for use in record.rules.values())
        late = sum(use.late for use in record.rules.values())
        return Figures(
            hit_ratio=sum(record.hits) / self.requests,
            hit_gain=_share(more_hits, sum(plain.hits)),
            share_of_repeat_misses=_share(more_hits, plain.repeat_misses),
            wait_saved=_share(sum(plain.waits) - sum(record.waits), sum(plain.waits)),
            seconds_saved=sum(plain.held_up) - sum(record.held_up),
            extra_bytes=_share(record.origin_bytes - plain.origin_bytes, plain.origin_bytes),
            extra_requests=_share(record.origin_requests - plain.origin_requests, plain.origin_requests),
            prefetches=prefetches,
            used=used,
            late=late,
            wasted=prefetches - used - late,
            already_cached=record.already_cached,
            rule_usage=_share(self._mined_rules_in(record), len(self.rules)),
        )

    def over_time(self, strategy: str, periods: int = 48) -> list[tuple[float, Gain]]:
        """Equal periods, each with its start. A period may hold no request."""
        first, last = self.demand.test[0].start, self.demand.test[-1].start
        length = (last - first) / periods or 1.0
        keys = (min(int((ask.start - first) / length), periods - 1) for ask in self.demand.test)
        gains = self._grouped(strategy, keys)
        return [(first + period * length, gains[period]) for period in range(periods)]

    def by_site(self, strategy: str) -> list[tuple[str, Gain]]:
        """Hosts, the most time saved first."""
        gains = self._grouped(strategy, (host_of(ask.url) for ask in self.demand.test))
        return sorted(gains.items(), key=lambda site: (-site[1].seconds_saved, site[0]))

    def by_rule(self, strategy: str) -> list[tuple[tuple[str, str], RuleUse]]:
        """(antecedent, descendant) pairs, the most time saved first. A renewal has one URL on both sides."""
        plain, record = self.records[NONE], self.records[strategy]
        for use in record.rules.values():
            use.seconds_saved = sum(plain.held_up[index] - record.held_up[index] for index in use.served)
        return sorted(record.rules.items(), key=lambda rule: (-rule[1].seconds_saved, rule[0]))

    def decision_lines(self, strategy: str) -> Iterator[str]:
        """Line number of the trigger, URL, and the delay if there is one, between tabs."""
        for sent in sorted(self.records[strategy].decisions, key=attrgetter("line")):
            delay = f"\t{sent.delay!r}" if sent.delay else ""
            yield f"{sent.line}\t{sent.url}{delay}\n"

    def to_dict(self) -> dict[str, Any]:
        logged = self.demand.logged_hit_ratio
        return {
            "requests": self.requests,
            "training_requests": len(self.demand.train),
            "rules": len(self.rules),
            "ttl": self.demand.ttl,
            "cache_size": self.model.size,
            "policy": self.model.policy.value,
            "logged_hit_ratio": None if logged is None else round(logged, 4),
            "ceiling": {
                "repeat_misses": self.records[NONE].repeat_misses,
                "hit_ratio": round(self.ceiling_hit_ratio, 4),
                "hit_gain": round(self.ceiling_hit_gain, 4),
            },
            "strategies": {
                strategy: {name: round(value, 4) for name, value in self.figures(strategy)._asdict().items()}
                for strategy in self.records
            },
        }

    def _mined_rules_in(self, record: Record) -> int:
        antecedents = {antecedent for antecedent, _ in record.rules}
        mined = (rule for url in antecedents for rule in self.rules.rules_for(url, len(self.rules)))
        return sum((rule.antecedent, rule.descendant) in record.rules for rule in mined)

    def _grouped(self, strategy: str, keys: Iterator[Any]) -> dict[Any, Gain]:
        plain, record = self.records[NONE], self.records[strategy]
        gains: defaultdict[Any, Gain] = defaultdict(Gain)
        for index, key in enumerate(keys):
            gain = gains[key]
            gain.requests += 1
            gain.plain_hits += plain.hits[index]
            gain.hits += record.hits[index]
            gain.seconds_saved += plain.held_up[index] - record.held_up[index]
        return gains


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
