"""How large an object Squid keeps. No request tells its limit, so sizes are tried one at a time."""

from collections import OrderedDict

from prefetchd.model import Outcome, Prefetch, Result, host_of
from prefetchd.predict.bounded import remember
from prefetchd.predict.counters import Skip

_ALWAYS_KEPT = 512 << 10  # the least of Squid's default limits
_ABOUT_THE_SAME = 1.25  # a factor between two sizes
_REMEMBERED_FOR = 3600.0  # seconds; the operator may raise the limit
_MOST_HOSTS = 10_000


class KeptSizes:
    def __init__(self) -> None:
        self._largest_kept = _ALWAYS_KEPT
        self._trial: Prefetch | None = None
        # A size that was not kept, and until when we believe it. By host, since `cache deny` looks the same.
        self._refused: OrderedDict[str, tuple[int, float]] = OrderedDict()

    def reason(self, url: str, size: int, now: float) -> Skip | None:
        if size <= self._largest_kept:
            return None
        refused, until = self._refused.get(host_of(url), (0, now))
        if now < until and size * _ABOUT_THE_SAME >= refused:
            return Skip.NOT_KEPT
        return Skip.SIZE_UNTRIED if self._trial and self._is_untried(size) else None

    def record_admitted(self, prefetch: Prefetch) -> None:
        if self._is_untried(prefetch.size):
            self._trial = prefetch

    def record_kept(self, size: int, prefetch: Prefetch | None = None) -> None:
        self._largest_kept = max(self._largest_kept, size)
        if prefetch == self._trial:
            self._trial = None

    def record_outcome(self, outcome: Outcome) -> None:
        self.record_kept(outcome.size if outcome.result.in_cache else 0, outcome.prefetch)
        if outcome.result is Result.NOT_KEPT:
            refusal = outcome.length, outcome.ended + _REMEMBERED_FOR
            remember(self._refused, host_of(outcome.prefetch.url), refusal, _MOST_HOSTS)

    def _is_untried(self, size: int) -> bool:
        return size > self._largest_kept * _ABOUT_THE_SAME
