"""The daemon's client, asking Squid about the hours ahead. Its answers take in its own refresh_patterns."""

import math
from enum import StrEnum

from prefetchd.config import Settings
from prefetchd.squid import replies
from prefetchd.squid.client import ProxyClient


class Held(StrEnum):
    FRESH = "fresh"
    STALE = "stale"  # by the end of the horizon; Squid still serves it if the origin is out of reach
    MISSING = "missing"
    UNKNOWN = "unknown"


class _SquidWillNotSay(Exception):
    pass


class HoardClient(ProxyClient):
    """A fetch renews a cached copy that would not stay fresh for `horizon` seconds."""

    def __init__(self, settings: Settings, horizon: float) -> None:
        self._horizon = math.ceil(horizon)
        super().__init__(settings, min_fresh=self._horizon)

    async def held(self, url: str) -> Held:
        try:
            if await self._age(url, f"min-fresh={self._horizon}") is not None:
                return Held.FRESH
            return Held.MISSING if await self._age(url, "max-stale") is None else Held.STALE
        except _SquidWillNotSay:
            return Held.UNKNOWN

    async def is_short_lived(self, url: str) -> bool | None:
        """Whether Squid has a copy whose whole lifetime is under the horizon; None if it will not say."""
        try:
            if (age := await self._age(url, "max-stale")) is None:
                return False
            left = self._horizon - age
            return await self._age(url, f"min-fresh={left}" if left >= 0 else f"max-stale={-left}") is None
        except _SquidWillNotSay:
            return None

    async def _age(self, url: str, condition: str) -> int | None:
        """The age of a cached copy that meets `condition` and that browsers would get. No origin is asked."""
        try:
            reply = await self.probe(url, None, condition)
            if reply.status == 504 or replies.varies_by_browser(reply.headers):
                return None
            if "X-Squid-Error" in reply.headers:
                raise _SquidWillNotSay
            return max(0, int(reply.headers.get("Age", 0)))
        except (OSError, ValueError):
            raise _SquidWillNotSay from None
