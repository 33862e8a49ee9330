"""Fetches through Squid so that the next user gets a hit, and tells truly what came of it."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Self

from aiohttp import ClientResponse
from multidict import MultiDict

from prefetchd.config import Settings
from prefetchd.documents.kinds import may_be_document
from prefetchd.documents.limits import LARGEST_BODY
from prefetchd.documents.messages import Body
from prefetchd.model import Outcome, Prefetch, Result, Served, Transfer, Variant
from prefetchd.squid import replies
from prefetchd.squid.probes import Probes, SquidWillNotSay
from prefetchd.squid.receipts import Receipts
from prefetchd.squid.request_headers import RequestHeaders
from prefetchd.squid.session import BrokenReply, ProxySession, Unreachable
from prefetchd.state.journal import Journal

_CHEAPER_TO_RECONNECT = 256 << 10  # than to read a longer body that Squid has already
_ARRIVES_AT_ONCE = 64 << 10  # bytes; so small a body is here before Squid could answer a probe
# Seconds of silence in the log. No restart is quicker than the first, and a polite one takes the second.
_QUICKEST_RESTART, _USUAL_RESTART = 0.02, 2.0
_RESULTS = {
    Served.CACHE: Result.ALREADY_CACHED,
    Served.SHARED: Result.ALREADY_CACHED,
    Served.REVALIDATED: Result.REVALIDATED,
    Served.ORIGIN: Result.FETCHED,
}


class ProxyClient:
    def __init__(
        self,
        settings: Settings,
        journal: Journal | None = None,
        *,
        min_fresh: int = 0,
        spot_checks: bool = False,
    ) -> None:
        """With `min_fresh`, a fetch renews a cached copy that would expire within so many seconds.

        With `spot_checks`, Squid is asked whether it kept only some of the objects that are alike.
        """
        self._settings, self._journal = settings, journal or Journal(settings)
        self._headers, self._session = RequestHeaders(settings), self._new_session()
        self._fetch_control = f"min-fresh={min_fresh}" if min_fresh else ""
        self._spot_checks = spot_checks
        self.probes = Probes(self.request)
        self.usual_variant: Callable[[str], Variant] = lambda _: Variant()  # of a URL, where the log has none
        self.receipts = Receipts()  # whoever reads the log may pass our lines on, which saves a probe

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def reconfigure(self, settings: Settings) -> None:
        """Transfers on their way finish on their old connections."""
        old, self._settings, self._headers = self._session, settings, RequestHeaders(settings)
        self._session = self._new_session()
        await old.close()

    def request(
        self, method: str, url: str, variant: Variant, cache_control: str = ""
    ) -> AbstractAsyncContextManager[ClientResponse]:
        usual = self.usual_variant(url) if variant.accept is None else Variant()
        return self._session.request(method, url, self._headers.of(url, variant, cache_control, usual))

    def may_have_restarted(self, silence: float) -> bool:
        """Call it as lines arrive, with the seconds since the last. A kept connection proves it has not."""
        if silence < _QUICKEST_RESTART:
            return False
        return self._session.lost_connection() or (silence >= _USUAL_RESTART and not self._session.connected)

    async def fetch(
        self,
        prefetch: Prefetch,
        transfer: Transfer | None = None,
        on_document: Callable[[Body], None] | None = None,
    ) -> Outcome:
        """Never raises: whatever happens is an Outcome. `transfer` is kept up to date meanwhile.

        `on_document` gets a body that may be an index or a playlist, since Squid may not keep it.
        """
        transfer = transfer or Transfer(prefetch, time.time())
        with self.receipts.expecting(prefetch.url) as has_receipt:
            outcome, headers = await self._transfer(prefetch, transfer, on_document, probe=not has_receipt)
            if not outcome.result.in_cache:
                return outcome
            if has_receipt and not replies.found_nothing(headers):
                served = await self.receipts.served(prefetch.url)
                outcome = outcome._replace(result=_RESULTS.get(served, outcome.result))
        return await self._with_freshness(outcome, headers)

    async def _transfer(
        self,
        prefetch: Prefetch,
        transfer: Transfer,
        on_document: Callable[[Body], None] | None,
        *,
        probe: bool,
    ) -> tuple[Outcome, replies.Headers]:
        url, variant = prefetch.url, prefetch.variant
        sent, status, size = time.time(), None, 0
        headers: replies.Headers = MultiDict()
        try:
            async with asyncio.timeout(self._settings.prefetch.timeout):
                was_fresh = await self._is_fresh(url, variant) if probe else None
                if was_fresh:
                    transfer.began = time.time()
                async with self.request("GET", url, variant, self._fetch_control) as reply:
                    status, headers, size = reply.status, reply.headers, _head_size(reply)
                    transfer.began, transfer.length = time.time(), replies.length(headers)
                    result = self._reason_to_stop(prefetch, reply) or _success(headers, was_fresh=was_fresh)
                    if not (reply.status == 200 and may_be_document(url, reply.content_type)):
                        on_document = None
                    if result is Result.FETCHED and not on_document:
                        result = await self._reason_not_kept(prefetch, headers) or result
                    if result.in_cache:
                        transfer.from_origin = replies.found_nothing(headers)
                        transfer.on_reply()
                    squid_has_it = result in (Result.ALREADY_CACHED, Result.REVALIDATED)
                    if squid_has_it and transfer.length > _CHEAPER_TO_RECONNECT:
                        size += transfer.length
                    elif result.in_cache:
                        try:
                            result = await self._read_body(reply, transfer, on_document) or result
                        finally:
                            size += reply.content.total_bytes
        except Unreachable:
            result = Result.PROXY_DOWN
        except BrokenReply:
            result = Result.FAILED if await self._is_up(url) else Result.PROXY_DOWN
        except (OSError, ValueError):
            result = Result.FAILED
        ended = time.time()
        retry_after = replies.retry_after(headers, ended) if result is Result.THROTTLED else None
        outcome = Outcome(prefetch, result, sent, ended, status, size, retry_after=retry_after)
        location = headers.get("Location", "")
        return outcome._replace(length=transfer.length, began=transfer.began, location=location), headers

    async def _reason_not_kept(self, prefetch: Prefetch, headers: replies.Headers) -> Result | None:
        """Squid decides by the Content-Length, so a large body need not come before we know."""
        url, size = prefetch.url, replies.length(headers)
        with suppress(SquidWillNotSay):
            if size > _ARRIVES_AT_ONCE and not await self.probes.is_keeping(url, prefetch.variant, size):
                is_cacheable = replies.fresh_for(url, headers, time.time())
                return self._why_gone(url, size) if is_cacheable else Result.UNCACHEABLE
        return None

    def _why_gone(self, url: str, size: int) -> Result:
        """For a large object whose headers allow a copy."""
        return Result.EVICTED if self.probes.has_kept_one_like(url, size) else Result.NOT_KEPT

    async def _is_up(self, url: str) -> bool:
        """A reply that breaks off because Squid has stopped is no fault of the origin's."""
        try:
            await self.probes.ask(url)
        except (OSError, ValueError) as error:
            return not isinstance(error, Unreachable | BrokenReply)
        return True

    def _new_session(self) -> ProxySession:
        squid = self._settings.squid
        # Noted once there is a connection: only then is a request sure to leave a line.
        note = None if squid.source_address else self._journal.note_sent
        return ProxySession(squid.proxy_address, squid.source_address, note)

    async def _is_fresh(self, url: str, variant: Variant) -> bool | None:
        """Asked first, if no receipt will tell a revalidation from a hit."""
        with suppress(SquidWillNotSay):
            return await self.probes.copy(url, variant, self._fetch_control) is not None
        return None

    def _reason_to_stop(self, prefetch: Prefetch, reply: ClientResponse) -> Result | None:
        status, headers = reply.status, reply.headers
        if replies.is_refusal(status, headers):
            return Result.DENIED
        if status == 429 or status >= 500:
            return Result.THROTTLED
        if replies.length(headers) > self._settings.prefetch.max_size:
            return Result.TOO_BIG
        # Hits come without the header, so our copy would swallow the user's cookie. Stop if we still can.
        return Result.SETS_COOKIE if "Set-Cookie" in headers and not prefetch.public else None

    async def _read_body(
        self, reply: ClientResponse, transfer: Transfer, on_document: Callable[[Body], None] | None
    ) -> Result | None:
        kept = []
        async for piece in reply.content.iter_any():
            transfer.received = reply.content.total_bytes
            if reply.content.total_bytes > self._settings.prefetch.max_size:
                return Result.TOO_BIG
            if on_document and reply.content.total_bytes <= LARGEST_BODY:
                kept.append(piece)
        if kept and on_document and reply.content.total_bytes <= LARGEST_BODY:
            on_document(Body(b"".join(kept), reply.headers.get("Content-Encoding", "")))
        return None

    async def _with_freshness(self, outcome: Outcome, headers: replies.Headers) -> Outcome:
        url, variant = outcome.prefetch.url, outcome.prefetch.variant
        if replies.varies_by_browser(headers):
            return outcome._replace(result=Result.UNCACHEABLE)
        try:
            size = outcome.size if self._spot_checks and outcome.status == 200 else None
            fresh_for = await self.probes.fresh_for(url, variant, headers, size)
        except SquidWillNotSay:
            fresh_for = replies.fresh_for(url, headers, outcome.ended) or None
        if fresh_for != 0:
            return outcome._replace(fresh_for=fresh_for, vary=replies.vary(headers))
        if outcome.result is Result.ALREADY_CACHED:
            return outcome  # in its last second
        # When the origin fails a revalidation, Squid answers 200 from the old copy. Its age gives it away.
        if outcome.result is Result.REVALIDATED and replies.age(headers) > outcome.ended - outcome.sent + 1:
            return outcome._replace(result=Result.FAILED, size=0)
        return await self._as_not_kept(outcome._replace(result=Result.UNCACHEABLE), headers)

    async def _as_not_kept(self, outcome: Outcome, headers: replies.Headers) -> Outcome:
        """Squid has no fresh copy. If its headers allow one, it may only have lacked the room."""
        url, variant, size = outcome.prefetch.url, outcome.prefetch.variant, outcome.length or outcome.size
        with suppress(SquidWillNotSay):
            allowed = outcome.status == 200 and replies.fresh_for(url, headers, outcome.ended)
            if allowed and await self.probes.copy(url, variant, "max-stale") is None:
                if size > _ARRIVES_AT_ONCE:
                    return outcome._replace(result=self._why_gone(url, size), length=size)
                # For a small one, nothing tells an eviction from `cache deny`.
                return outcome._replace(may_be_evicted=self.probes.has_kept_one_like(url, size))
        return outcome


def _success(headers: replies.Headers, *, was_fresh: bool | None) -> Result:
    if replies.is_hit(headers):
        return Result.REVALIDATED if was_fresh is False else Result.ALREADY_CACHED
    # Squid calls it a miss when we join a download that is on its way.
    return Result.ALREADY_CACHED if was_fresh and not replies.found_nothing(headers) else Result.FETCHED


def _head_size(reply: ClientResponse) -> int:
    """Sizes in Squid's log include the headers."""
    return sum(len(name) + len(value) + len(": \r\n") for name, value in reply.raw_headers)
