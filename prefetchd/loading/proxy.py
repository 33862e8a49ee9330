"""The daemon's client, asking Squid about the hours ahead. Its answers take in its own refresh_patterns."""

import math
from collections.abc import Callable
from enum import StrEnum

from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, Transfer, Variant
from prefetchd.squid import replies
from prefetchd.squid.client import ProxyClient
from prefetchd.squid.probes import SquidWillNotSay
from prefetchd.state.journal import Journal


class Held(StrEnum):
    FRESH = "fresh"
    STALE = "stale"  # by the end of the horizon; Squid still serves it if the origin is out of reach
    MISSING = "missing"
    UNKNOWN = "unknown"


class LoadingClient(ProxyClient):
    """A fetch renews a cached copy that would not stay fresh for `horizon` seconds."""

    def __init__(
        self,
        settings: Settings,
        horizon: float = 0,
        variant_of: Callable[[str], Variant] = lambda _: Variant(),
        journal: Journal | None = None,
    ) -> None:
        self._horizon, self._variant_of = math.ceil(horizon), variant_of
        super().__init__(settings, journal, min_fresh=self._horizon)

    async def load(self, prefetch: Prefetch, transfer: Transfer | None = None) -> Outcome:
        """Fetch it in the variant that clients ask for."""
        outcome = await self.fetch(prefetch._replace(variant=self._variant_of(prefetch.url)), transfer)
        return outcome._replace(prefetch=prefetch)

    async def held(self, url: str, variant: Variant | None = None) -> Held:
        variant = variant or self._variant_of(url)
        try:
            if (copy := await self._copy(url, variant)) is None:
                return Held.MISSING
            fresh_for = await self.probes.fresh_for(url, variant, copy)
        except SquidWillNotSay:
            return Held.UNKNOWN
        # None is fresh now, for a time that nothing tells.
        return Held.FRESH if fresh_for != 0 and (fresh_for or 0) >= self._horizon else Held.STALE

    async def is_short_lived(self, url: str) -> bool | None:
        """Whether Squid has a copy whose whole lifetime is under the horizon; None if it will not say."""
        variant = self._variant_of(url)
        try:
            if (copy := await self._copy(url, variant)) is None:
                return False
            left = self._horizon - int(replies.age(copy))
            if left < 0:
                return await self.probes.copy(url, variant, f"max-stale={-left}") is None
            fresh_for = await self.probes.fresh_for(url, variant, copy)
        except SquidWillNotSay:
            return None
        return fresh_for is not None and fresh_for < left

    async def _copy(self, url: str, variant: Variant) -> replies.Headers | None:
        """The headers of a cached copy that browsers would get, however stale."""
        copy = await self.probes.copy(url, variant, "max-stale")
        return None if copy is None or replies.varies_by_browser(copy) else copy
