"""Asks Squid what it holds, and for how long. Every probe says only-if-cached, so no origin is contacted.

Asking spares re-implementing Squid's rules, and takes in the `refresh_pattern`s that overrule the headers.
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

from aiohttp import ClientResponse

from prefetchd.model import Variant, kind_of
from prefetchd.squid import replies

PROBE_TIMEOUT = 5

_FOREVER = 10**9  # a Squid that promises so many seconds is ignoring the question, as with `accel ignore-cc`
_PRECISION, _ROUNDING = 1.02, 2  # a factor, and seconds
_MOST_KINDS, _KINDS_KEPT = 10_000, 3600

# Takes the method, the URL, the variant and a Cache-Control.
Send = Callable[[str, str, Variant, str], AbstractAsyncContextManager[ClientResponse]]


class SquidWillNotSay(Exception):
    """It refused the probe, or could not be reached."""


class Probes:
    def __init__(self, send: Send) -> None:
        self._send = send
        # The lifetime that Squid last gave to an object of each kind; None where it followed the headers.
        self._lifetimes: dict[object, float | None] = {}

    async def ask(self, url: str, variant: Variant = Variant(), condition: str = "") -> ClientResponse:
        """The head of a cached copy that meets the Cache-Control `condition`, or else a 504."""
        control = f"only-if-cached, {condition}" if condition else "only-if-cached"
        async with asyncio.timeout(PROBE_TIMEOUT), self._send("HEAD", url, variant, control) as reply:
            return reply

    async def copy(self, url: str, variant: Variant, condition: str = "") -> replies.Headers | None:
        """The headers of such a copy, if there is one."""
        try:
            reply = await self.ask(url, variant, condition)
        except (OSError, ValueError) as error:
            raise SquidWillNotSay from error
        if reply.status == 504:
            return None
        if "X-Squid-Error" in reply.headers:
            raise SquidWillNotSay
        return reply.headers

    async def lasts(self, url: str, variant: Variant, seconds: float) -> bool:
        """Whether Squid has a copy that will be fresh for so long."""
        condition = f"min-fresh={int(min(seconds, _FOREVER))}" if seconds >= 1 else ""
        return await self.copy(url, variant, condition) is not None

    async def fresh_for(self, url: str, variant: Variant, headers: replies.Headers) -> float | None:
        """Seconds until Squid will ask the origin again: 0 if it would now, and None if nothing tells.

        `headers` are the copy's. Objects of one kind mostly last alike, so one probe mostly does.
        """
        now, age = time.time(), replies.age(headers)
        claimed = replies.fresh_for(url, headers, now)
        kind = kind_of(url), claimed and int(claimed + age).bit_length(), now // _KINDS_KEPT
        lifetime = self._lifetimes.get(kind)
        guess = claimed if lifetime is None else max(lifetime - age, 0.0)
        confirmed = bool(guess and await self.lasts(url, variant, guess / _PRECISION - _ROUNDING))
        if guess and confirmed:
            if kind in self._lifetimes:
                return guess
            if not await self.lasts(url, variant, guess * _PRECISION + _ROUNDING):
                self._remember(kind, None)
                return guess
        elif not await self.lasts(url, variant, 0):
            return 0.0
        if await self.lasts(url, variant, _FOREVER):
            self._remember(kind, None)
            return claimed or None
        seconds = await self._bisect(url, variant)
        self._remember(kind, seconds + age)
        return seconds

    async def _bisect(self, url: str, variant: Variant) -> float:
        fresh, stale = 1.0, float(_FOREVER)
        while stale > fresh * _PRECISION + 1:
            middle = math.sqrt(fresh * stale)
            fresh, stale = (middle, stale) if await self.lasts(url, variant, middle) else (fresh, middle)
        return float(int(fresh))

    def _remember(self, kind: object, lifetime: float | None) -> None:
        if len(self._lifetimes) >= _MOST_KINDS:
            self._lifetimes.clear()
        self._lifetimes[kind] = lifetime
