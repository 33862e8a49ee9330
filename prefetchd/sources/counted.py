"""What the sources that go by live counts share."""

import math

from prefetchd.model import Variant
from prefetchd.predict.candidate import Candidate, Offer
from prefetchd.predict.counters import Skip
from prefetchd.predict.guard import Refusal
from prefetchd.predict.live.urls import LOOK_AHEAD, UrlStats
from prefetchd.predict.source import Context, Source
from prefetchd.sources.packages.locator import Locator

_QUIET_IF_HELD = 5.0


class CountedSource(Source):
    def __init__(self, context: Context, locator: Locator) -> None:
        super().__init__(context)
        self._locator = locator

    def _offer(
        self, offer: Offer, stats: UrlStats, trigger: str, now: float, odds: float, variant: Variant
    ) -> None:
        """Offer a URL, and if it is declined, stop weighing it for a while."""
        if self._locator.is_doubtful(stats.url, now):
            return
        delay = 0.0
        if variant == stats.variant and now < stats.expires <= now + LOOK_AHEAD:
            delay = math.ceil((stats.expires - now) * 1000) / 1000
        facts = stats.facts_with(self.context.rules.facts(stats.url))
        reason = offer(
            Candidate(stats.url, self.name, trigger, now, odds / (1 + odds), facts, variant, delay)
        )
        if isinstance(reason, Refusal):
            stats.quiet_until = math.inf  # until a client asks for it again
        elif reason in (Skip.FRESH, Skip.LEFT_ALONE, Skip.BACKED_OFF):
            stats.quiet_until = now + _QUIET_IF_HELD
