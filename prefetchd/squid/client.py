"""Fetches through Squid so that the next user gets a hit, and tells truly what came of it."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Self

from aiohttp import ClientResponse

from prefetchd.config import Settings
from prefetchd.documents.kinds import may_be_document
from prefetchd.documents.links import LARGEST_BODY
from prefetchd.documents.messages import Body
from prefetchd.model import Outcome, Prefetch, Result, Variant
from prefetchd.squid import replies
from prefetchd.squid.probes import Probes, SquidWillNotSay
from prefetchd.squid.request_headers import RequestHeaders
from prefetchd.squid.session import ProxySession, Unreachable
from prefetchd.state.journal import Journal

_CHEAPER_TO_RECONNECT = 256 << 10  # than to read a longer body that Squid has already
# Seconds of silence in the log. No restart is quicker than the first, and a polite one takes the second.
_QUICKEST_RESTART, _USUAL_RESTART = 0.02, 2.0


class ProxyClient:
    def __init__(self, settings: Settings, journal: Journal | None = None, *, min_fresh: int = 0) -> None:
        """With `min_fresh`, a fetch renews a cached copy that would expire within so many seconds."""
        self._settings, self._journal = settings, journal or Journal(settings)
        self._headers, self._session = RequestHeaders(settings), self._new_session()
        self._fetch_control = f"min-fresh={min_fresh}" if min_fresh else ""
        self.probes = Probes(self.request)
        self.usual_variant: Callable[[str], Variant] = lambda _: Variant()  # of a URL, where the log has none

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
        on_headers: Callable[[], None] | None = None,
        on_document: Callable[[Body], None] | None = None,
    ) -> Outcome:
        """Never raises: whatever happens is an Outcome. Once `on_headers` is called, clients can join in.

        `on_document` gets a body that may be an index or a playlist, since Squid may not keep it.
        """
        url, variant = prefetch.url, prefetch.variant
        sent, status, size = time.time(), None, 0
        try:
            async with asyncio.timeout(self._settings.prefetch.timeout):
                was_fresh = await self._is_fresh(url, variant)
                if was_fresh and on_headers:
                    on_headers()
                async with self.request("GET", url, variant, self._fetch_control) as reply:
                    status, size = reply.status, _head_size(reply)
                    if on_headers:
                        on_headers()
                    result = self._reason_to_stop(reply) or _success(reply.headers, was_fresh=was_fresh)
                    length = replies.length(reply.headers)
                    if (
                        result in (Result.ALREADY_CACHED, Result.REVALIDATED)
                        and length > _CHEAPER_TO_RECONNECT
                    ):
                        size += length
                    elif result.in_cache:
                        try:
                            result = await self._read_body(url, reply, on_document) or result
                        finally:
                            size += reply.content.total_bytes
        except Unreachable:
            result = Result.PROXY_DOWN
        except (OSError, ValueError):
            result = Result.FAILED
        outcome = Outcome(prefetch, result, sent, time.time(), status, size)
        if result is Result.THROTTLED:
            return outcome._replace(retry_after=replies.retry_after(reply.headers, outcome.ended))
        return await self._with_freshness(outcome, reply.headers) if result.in_cache else outcome

    def _new_session(self) -> ProxySession:
        squid = self._settings.squid
        # Noted once there is a connection: only then is a request sure to leave a line.
        note = None if squid.source_address else self._journal.note_sent
        return ProxySession(squid.proxy_address, squid.source_address, note)

    async def _is_fresh(self, url: str, variant: Variant) -> bool | None:
        """Asked first, since a revalidation looks like a hit in the reply."""
        with suppress(SquidWillNotSay):
            return await self.probes.copy(url, variant, self._fetch_control) is not None
        return None

    def _reason_to_stop(self, reply: ClientResponse) -> Result | None:
        status, headers = reply.status, reply.headers
        if replies.is_refusal(status, headers):
            return Result.DENIED
        if status == 429 or status >= 500:
            return Result.THROTTLED
        if replies.length(headers) > self._settings.prefetch.max_size:
            return Result.TOO_BIG
        # Hits come without the header, so our copy would swallow the user's cookie. Stop if we still can.
        return Result.SETS_COOKIE if "Set-Cookie" in headers else None

    async def _read_body(
        self, url: str, reply: ClientResponse, on_document: Callable[[Body], None] | None
    ) -> Result | None:
        wanted = on_document and reply.status == 200 and may_be_document(url, reply.content_type)
        kept = []
        async for piece in reply.content.iter_any():
            if reply.content.total_bytes > self._settings.prefetch.max_size:
                return Result.TOO_BIG
            if wanted and reply.content.total_bytes <= LARGEST_BODY:
                kept.append(piece)
        if kept and on_document and reply.content.total_bytes <= LARGEST_BODY:
            on_document(Body(b"".join(kept), reply.headers.get("Content-Encoding", "")))
        return None

    async def _with_freshness(self, outcome: Outcome, headers: replies.Headers) -> Outcome:
        url, variant = outcome.prefetch.url, outcome.prefetch.variant
        if replies.varies_by_browser(headers):
            return outcome._replace(result=Result.UNCACHEABLE)
        try:
            fresh_for = await self.probes.fresh_for(url, variant, headers)
        except SquidWillNotSay:
            fresh_for = replies.fresh_for(url, headers, outcome.ended) or None
        if fresh_for != 0:
            return outcome._replace(fresh_for=fresh_for, vary=replies.vary(headers))
        if outcome.result is Result.ALREADY_CACHED:
            return outcome  # in its last second
        # When the origin fails a revalidation, Squid answers 200 from the old copy. Its age gives it away.
        if outcome.result is Result.REVALIDATED and replies.age(headers) > outcome.ended - outcome.sent + 1:
            return outcome._replace(result=Result.FAILED, size=0)
        return outcome._replace(result=Result.UNCACHEABLE)


def _success(headers: replies.Headers, *, was_fresh: bool | None) -> Result:
    if replies.is_hit(headers):
        return Result.REVALIDATED if was_fresh is False else Result.ALREADY_CACHED
    # Squid calls it a miss when we join a download that is on its way.
    return Result.ALREADY_CACHED if was_fresh and not replies.found_nothing(headers) else Result.FETCHED


def _head_size(reply: ClientResponse) -> int:
    """Sizes in Squid's log include the headers."""
    return sum(len(name) + len(value) + 4 for name, value in reply.raw_headers)
