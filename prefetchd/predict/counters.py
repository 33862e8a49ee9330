"""The funnel from lines read to time saved, as plain numbers."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, Self

from prefetchd.model import Result
from prefetchd.predict.guard import Refusal


class Skip(StrEnum):
    """Why a URL that the guard allows was not fetched."""

    IN_FLIGHT = "in_flight"
    FRESH = "fresh"
    BACKED_OFF = "backed_off"
    LEFT_ALONE = "left_alone"
    CLIENT_FIRST = "client_first"  # the client will have asked before our copy could arrive
    OVER_BUDGET = "over_budget"
    NOT_KEPT = "not_kept"  # Squid did not keep an object of about this size
    SIZE_UNTRIED = "size_untried"  # another object is about to show whether Squid keeps one so large
    NO_ROOM = "no_room"  # Squid would evict it before its client got to it


class Cause(StrEnum):
    """Why a client's request was not a hit."""

    TUNNELLED = "tunnelled"
    UNFORESEEN = "unforeseen"
    DOCUMENT_UNREAD = "document_unread"
    GUARD = "guard"
    BUDGET = "budget"
    LINK_FULL = "link_full"
    TOO_LATE = "too_late"
    OTHER_VARIANT = "other_variant"
    NOT_KEPT = "not_kept"
    ORIGIN_TROUBLE = "origin_trouble"
    SQUID_TROUBLE = "squid_trouble"
    DRY_RUN = "dry_run"


SKIP_REASONS = tuple(reason.value for reason in (*Refusal, *Skip))
SOURCE_COUNTERS = ("prefetches", "used", "late", "wasted", "bytes_wasted")


@dataclass(slots=True)
class Counters:
    """They only grow."""

    learnable: int = 0
    hits: int = 0  # as Squid counts them: the body came from the cache
    origin_requests: int = 0  # made by clients
    origin_bytes: int = 0
    matched: int = 0  # lines after which something was predicted
    empty_documents: int = 0  # that named nothing, though their client went on to files of their kind
    prefetches: int = 0
    used: int = 0
    late: int = 0
    wasted: int = 0
    would_be_used: int = 0  # in a dry run: a client then went to the origin for it
    seconds_gained: float = 0.0  # of clients' time, by our copies
    seconds_lost: float = 0.0  # by sharing a full link with us
    bytes_spent: int = 0
    bytes_used: int = 0  # that clients would have drawn themselves
    bytes_wasted: int = 0
    skips: dict[str, int] = field(default_factory=lambda: dict.fromkeys(SKIP_REASONS, 0))
    outcomes: dict[str, int] = field(default_factory=lambda: {result.value: 0 for result in Result})
    misses: Counter[str] = field(default_factory=Counter)  # by cause
    miss_ms: Counter[str] = field(default_factory=Counter)  # the clients' time that those took
    sources: Counter[str] = field(default_factory=Counter)  # by a source's name and a counter: "runs.used"

    @property
    def seconds_saved(self) -> float:
        return max(0.0, self.seconds_gained - self.seconds_lost)

    def add(self, source: str, counter: str, amount: int = 1) -> None:
        """To the total, and to the source's part of it."""
        setattr(self, counter, getattr(self, counter) + amount)
        self.sources[f"{source}.{counter}"] += amount

    def by_source(self) -> dict[str, dict[str, int]]:
        """Each source that has prefetched, the busiest first."""
        names = {key.partition(".")[0] for key in self.sources}
        return {
            name: {counter: self.sources[f"{name}.{counter}"] for counter in SOURCE_COUNTERS}
            for name in sorted(names, key=lambda name: (-self.sources[f"{name}.prefetches"], name))
        }

    def to_dict(self) -> dict[str, float]:
        """Flat, with keys such as "used", "skips.fresh" and "outcomes.fetched"."""
        return {
            **{name: getattr(self, name) for name in _PLAIN},
            "seconds_saved": self.seconds_saved,
            **{f"{group}.{name}": count for group in _GROUPS for name, count in getattr(self, group).items()},
        }

    @classmethod
    def from_dict(cls, numbers: Mapping[str, object]) -> Self:
        """Unknown keys are ignored and missing ones are zero, so totals outlive an upgrade."""
        totals = cls()
        numbers = with_current_names(numbers)
        grouped = {key: 0 for key in numbers if key.startswith(("sources.", "misses.", "miss_ms."))}
        for key, zero in (totals.to_dict() | grouped).items():
            value = numbers.get(key, zero)
            if not isinstance(value, int | float) or not 0 <= value < math.inf:
                raise ValueError(f"{key}: must be a count, got {value!r}")
            group, _, name = key.partition(".")
            if name:
                getattr(totals, group)[name] = int(value)
            elif key in _PLAIN:
                setattr(totals, key, type(zero)(value))
        return totals


def with_current_names(numbers: Mapping[str, Any]) -> dict[str, Any]:
    """Earlier releases counted no time lost, and no bytes used."""
    spent, wasted = (numbers.get(name, 0) for name in ("bytes_spent", "bytes_wasted"))
    if "seconds_gained" in numbers or not all(isinstance(each, int | float) for each in (spent, wasted)):
        return dict(numbers)
    return {
        "seconds_gained": numbers.get("seconds_saved", 0),
        "bytes_used": max(0, spent - wasted),
        **numbers,
    }


_GROUPS = ("skips", "outcomes", "misses", "miss_ms", "sources")
_PLAIN = tuple(each.name for each in fields(Counters) if each.name not in _GROUPS)
