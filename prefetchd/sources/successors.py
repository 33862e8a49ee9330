"""What has followed this URL in the live log, where its odds of use beat those that the budget asks.

Odds are hits gained for each fetch wasted. They have two parts: how often the object has followed this
request, and how often anybody asks for it with no warning while a copy lasts.
"""

import math

from prefetchd.model import Request, Variant
from prefetchd.predict.candidate import Offer
from prefetchd.predict.live.urls import Pair, UrlStats
from prefetchd.sources.counted import CountedSource

AGEING = 0.18  # odds fall with this power of the time since the pair was last seen
_THIN_VISITS = _PROVEN = 3


class SuccessorSource(CountedSource):
    name = "successors"

    def propose(self, request: Request, offer: Offer) -> bool:
        if self.context.lookahead.is_claimed(request):
            return False
        live, rules = self.context.live, self.context.rules
        trigger, now, variant = live.urls.entry(request.url), request.time, request.variant
        if trigger.visits - 1 < _THIN_VISITS and (mined := rules.rules_for(request.url)):
            live.transitions.borrow(trigger, mined, rules)
        wanting = [
            stats
            for stats in trigger.successors
            if stats.quiet_until <= now or (stats.variant != variant and _wants_another(stats, variant))
        ]
        if wanting:
            for odds, stats in self._worthy(trigger, wanting):
                self._offer(offer, stats, trigger.url, now, odds, stats.variant.for_client(variant))
        return bool(trigger.successors)

    def _worthy(self, trigger: UrlStats, wanting: list[UrlStats]) -> list[tuple[float, UrlStats]]:
        """With their odds, the best value first."""
        prices, live = self.context.prices(), self.context.live
        if prices.request == math.inf:
            return [(0.0, wanting[0])]  # so that the empty budget shows among the skips
        worthy = []
        for stats in wanting:
            odds = self._predicted(trigger.successors[stats], trigger.visits - 1) + live.popularity(stats)
            if odds > (price := prices.of(stats.size)):
                worthy.append((-odds / price, stats.number, odds, stats))
        return [(odds, stats) for _, _, odds, stats in sorted(worthy)]

    def _predicted(self, pair: Pair, visits: float) -> float:
        pace = self.context.live.pace
        earned, followed, last_seen = pair
        # What has never failed to follow risks nothing by being fetched before its last sign.
        odds = earned / (visits - followed + 1) if visits > followed else max(earned, followed - _PROVEN)
        return odds * math.pow(1 + (pace.clock - last_seen) / pace.lifetime, -AGEING)


def _wants_another(stats: UrlStats, latest: Variant) -> bool:
    """Whether this client would ask for another variant than the one that we follow."""
    return bool(stats.url) and stats.variant.for_client(latest) != stats.variant
