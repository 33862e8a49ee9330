"""Asks Squid what it holds, and for how long. Every probe says only-if-cached, so no origin is contacted.

Asking spares re-implementing Squid's rules, and takes in the `refresh_pattern`s that overrule the headers.
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass

from aiohttp import ClientResponse

from prefetchd.model import Variant, kind_of
from prefetchd.squid import replies

PROBE_TIMEOUT = 5
SPOT_CHECK_EVERY = 8  # objects of a kind

_FOREVER = 10**9  # a Squid that promises so many seconds is ignoring the question, as with `accel ignore-cc`
_PRECISION, _ROUNDING = 1.02, 2  # a factor, and seconds
_MOST_KINDS, _KINDS_KEPT = 10_000, 3600

# Takes the method, the URL, the variant and a Cache-Control.
Send = Callable[[str, str, Variant, str], AbstractAsyncContextManager[ClientResponse]]


class SquidWillNotSay(Exception):
    """It refused the probe, or could not be reached."""


@dataclass(slots=True)
class _Kind:
    lifetime: float | None = None  # that Squid last gave to such an object; None if it followed the headers
    is_uniform: bool = True
    is_measured: bool = True  # or we know only that its copies last at least as long as their headers say
    objects: int = 0

    def may_skip_check(self) -> bool:
        self.objects += 1
        return self.is_uniform and self.objects % SPOT_CHECK_EVERY != 0


class Probes:
    def __init__(self, send: Send) -> None:
        self._send = send
        self._kinds: dict[object, _Kind] = {}
        self._largest_kept = 0  # bytes; Squid's limit is at least this
        self._kinds_kept: set[object] = set()
        self._kinds_as_claimed = 0  # that were measured to last as long as their headers say
        self._has_overruled = False  # Squid has kept an object for longer than we thought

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

    async def is_keeping(self, url: str, variant: Variant, size: int) -> bool:
        """For an object whose body is still arriving."""
        if await self.copy(url, variant, "max-stale") is None:
            return False
        self._record_kept(url, size)
        return True

    def has_kept_one_like(self, url: str, size: int) -> bool:
        return size <= self._largest_kept and kind_of(url) in self._kinds_kept

    async def fresh_for(
        self, url: str, variant: Variant, headers: replies.Headers, size: int | None = None
    ) -> float | None:
        """Seconds until Squid will ask the origin again: 0 if it would now, and None if nothing tells.

        `headers` are the copy's. Objects of one kind mostly last alike, so one probe mostly does. Given the
        `size`, it makes only spot checks of a kind that has never surprised us.
        """
        now, age = time.time(), replies.age(headers)
        claimed = replies.fresh_for(url, headers, now)
        key = kind_of(url), claimed and int(claimed + age).bit_length(), now // _KINDS_KEPT
        kind = self._kinds.get(key)
        guess = claimed if not kind or kind.lifetime is None else max(kind.lifetime - age, 0.0)
        fits = size is not None and size <= self._largest_kept
        if guess and kind and fits and kind.may_skip_check():
            return guess
        if guess and await self.lasts(url, variant, guess / _PRECISION - _ROUNDING):
            self._record_kept(url, size or 0)
            if kind and kind.is_measured:
                return guess
            if not kind and size is not None and self._goes_by_headers:
                self._remember(key, None).is_measured = False
                return guess
            if await self._ends_after(url, variant, guess):
                self._remember(key, None)
                return guess
        else:
            if guess and kind and fits:
                kind.is_uniform = False
            if not await self.lasts(url, variant, 0):
                return 0.0
        seconds = await self._measure(url, variant)
        self._remember(key, None if seconds is None else seconds + age)
        return (claimed or None) if seconds is None else seconds

    @property
    def _goes_by_headers(self) -> bool:
        """Then whether a new kind outlasts its headers can wait for its next check. Most never get one."""
        return self._kinds_as_claimed >= SPOT_CHECK_EVERY and not self._has_overruled

    async def _ends_after(self, url: str, variant: Variant, seconds: float) -> bool:
        """Whether a copy that lasts for so long lasts no longer."""
        lasts_longer = await self.lasts(url, variant, seconds * _PRECISION + _ROUNDING)
        self._has_overruled |= lasts_longer
        self._kinds_as_claimed += not lasts_longer
        return not lasts_longer

    async def _measure(self, url: str, variant: Variant) -> float | None:
        """The seconds for which a fresh copy lasts. None if Squid ignores the question."""
        if await self.lasts(url, variant, _FOREVER):
            return None
        fresh, stale = 1.0, float(_FOREVER)
        while stale > fresh * _PRECISION + 1:
            middle = math.sqrt(fresh * stale)
            fresh, stale = (middle, stale) if await self.lasts(url, variant, middle) else (fresh, middle)
        return float(int(fresh))

    def _record_kept(self, url: str, size: int) -> None:
        if len(self._kinds_kept) >= _MOST_KINDS:
            self._kinds_kept.clear()
        self._kinds_kept.add(kind_of(url))
        self._largest_kept = max(self._largest_kept, size)

    def _remember(self, key: object, lifetime: float | None) -> _Kind:
        if len(self._kinds) >= _MOST_KINDS:
            self._kinds.clear()
        kind = self._kinds.setdefault(key, _Kind())
        kind.lifetime, kind.is_measured = lifetime, True
        return kind
