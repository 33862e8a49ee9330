"""Fetches through Squid so that the next user gets a hit."""

import asyncio
import time
from base64 import b64encode
from typing import Self
from urllib.parse import unquote_to_bytes, urlsplit

from aiohttp import ClientResponse

from prefetchd import __version__
from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, Result, host_of
from prefetchd.squid import replies
from prefetchd.squid.session import ProxySession, Unreachable
from prefetchd.state.journal import Journal

PROBE_TIMEOUT = 5

_MOST_KEPT = 100_000
_IN_THE_CACHE = Result.FETCHED, Result.ALREADY_CACHED


class ProxyClient:
    def __init__(self, settings: Settings, journal: Journal | None = None, *, min_fresh: int = 0) -> None:
        """With `min_fresh`, a fetch renews a cached copy that would expire within so many seconds."""
        self._settings = settings
        source = settings.squid.source_address
        # Noted once there is a connection: only then is a request sure to leave a line.
        note = None if source else (journal or Journal(settings)).note_sent
        self._session = ProxySession(settings.squid.proxy_address, source, note)
        self._kept: set[int] = set()  # what Squid has said that it keeps
        self._fetch_control = f"min-fresh={min_fresh}" if min_fresh else ""
        self._headers = {"User-Agent": f"prefetchd/{__version__}", "Accept": "*/*"}
        login = urlsplit(settings.squid.proxy)
        if login.username is not None:
            secret = unquote_to_bytes(login.username) + b":" + unquote_to_bytes(login.password or "")
            self._headers["Proxy-Authorization"] = f"Basic {b64encode(secret).decode()}"

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def fetch(self, prefetch: Prefetch) -> Outcome:
        """Never raises: whatever happens is an Outcome."""
        url, variant = prefetch.url, prefetch.variant.accept_encoding
        sent, status, size = time.time(), None, 0
        headers = self._request_headers(url, variant, self._fetch_control)
        try:
            async with (
                asyncio.timeout(self._settings.prefetch.timeout),
                self._session.request("GET", url, headers) as reply,
            ):
                status = reply.status
                try:
                    result = self._reason_to_stop(reply) or await self._read_body(reply)
                finally:
                    size = _size_as_logged(reply)
        except Unreachable:
            result = Result.PROXY_DOWN
        except (OSError, ValueError):
            result = Result.FAILED
        outcome = Outcome(prefetch, result, sent, ended := time.time(), status, size)
        if result is Result.THROTTLED:
            return outcome._replace(retry_after=replies.retry_after(reply.headers, ended))
        if result not in _IN_THE_CACHE:
            return outcome
        fresh_for = replies.fresh_for(url, reply.headers, ended)
        # A URL that Squid has kept before need not be asked about again, unless it has grown.
        question = hash((url, reply.status, size >> 14))
        if not fresh_for or (result is Result.FETCHED and question not in self._kept):
            # Asking Squid spares re-implementing its rules on what it keeps.
            cached = await self.is_cached(url, variant)
            if cached is False:
                return outcome._replace(result=Result.UNCACHEABLE)
            if cached:
                if len(self._kept) >= _MOST_KEPT:
                    self._kept.clear()
                self._kept.add(question)
        return outcome._replace(fresh_for=fresh_for or None)

    async def is_cached(self, url: str, accept_encoding: str | None = None) -> bool | None:
        """Whether Squid holds a fresh copy; None if it will not say. The origin is not contacted."""
        try:
            reply = await self.probe(url, accept_encoding)
        except (OSError, ValueError):
            return None
        if reply.status == 504:
            return False
        return None if "X-Squid-Error" in reply.headers else True

    async def probe(
        self, url: str, accept_encoding: str | None = None, condition: str = ""
    ) -> ClientResponse:
        """The head of a cached copy that meets the Cache-Control `condition`, or else a 504."""
        control = f"only-if-cached, {condition}" if condition else "only-if-cached"
        headers = self._request_headers(url, accept_encoding, control)
        async with asyncio.timeout(PROBE_TIMEOUT), self._session.request("HEAD", url, headers) as reply:
            return reply

    def _request_headers(self, url: str, accept_encoding: str | None, cache_control: str) -> dict[str, str]:
        if accept_encoding is None or not (accept_encoding.isascii() and accept_encoding.isprintable()):
            accept_encoding = self._settings.prefetch.accept_encoding
        optional = {"Accept-Encoding": accept_encoding, "Cache-Control": cache_control}
        return {"Host": host_of(url), **self._headers, **{k: v for k, v in optional.items() if v}}

    def _reason_to_stop(self, reply: ClientResponse) -> Result | None:
        status, headers = reply.status, reply.headers
        if replies.is_refusal(status, headers):
            return Result.DENIED
        if status == 429 or status >= 500:
            return Result.THROTTLED
        length = headers.get("Content-Length", "").strip()
        if length.isdecimal() and int(length) > self._settings.prefetch.max_size:
            return Result.TOO_BIG
        # Hits come without the header, so our copy would swallow the user's cookie. Stop if we still can.
        return Result.SETS_COOKIE if "Set-Cookie" in headers else None

    async def _read_body(self, reply: ClientResponse) -> Result:
        async for _ in reply.content.iter_any():
            if reply.content.total_bytes > self._settings.prefetch.max_size:
                return Result.TOO_BIG
        if replies.varies_by_browser(reply.headers):
            return Result.UNCACHEABLE
        return Result.ALREADY_CACHED if replies.is_hit(reply.headers) else Result.FETCHED


def _size_as_logged(reply: ClientResponse) -> int:
    return reply.content.total_bytes + sum(len(name) + len(value) + 4 for name, value in reply.raw_headers)
