"""Fetches through Squid so that the next user gets a hit."""

import asyncio
import time
from base64 import b64encode
from typing import Any, NamedTuple, Self
from urllib.parse import unquote_to_bytes, urlsplit

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from prefetchd import __version__
from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, Result, host_of
from prefetchd.squid import replies
from prefetchd.squid.own import Journal

PROBE_TIMEOUT = 5

_MOST_KEPT = 100_000


class Probed(NamedTuple):
    status: int
    refused: bool
    from_squid: bool  # the reply is one of Squid's error pages


class ProxyClient:
    """Every connection goes to the proxy: the object's URL is only ever the text of a request line.

    That form serves a forward port, an accel port and, for https URLs, a bumping Squid, with no CA to trust.
    """

    def __init__(self, settings: Settings, journal: Journal | None = None) -> None:
        self._settings = settings
        self._journal = journal or Journal(settings)
        self._kept: set[int] = set()  # what Squid has said that it keeps
        self._headers = {"User-Agent": f"prefetchd/{__version__}"}
        login = urlsplit(settings.squid.proxy)
        if login.username is not None:
            secret = unquote_to_bytes(login.username) + b":" + unquote_to_bytes(login.password or "")
            self._headers["Proxy-Authorization"] = f"Basic {b64encode(secret).decode()}"

    async def __aenter__(self) -> Self:
        source = self._settings.squid.source_address
        connector = _NotingConnector(
            None if source else self._journal, limit=0, local_addr=(source, 0) if source else None
        )
        self._session = aiohttp.ClientSession(
            connector=connector,
            headers=self._headers,
            skip_auto_headers=["Accept-Encoding"],
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            timeout=aiohttp.ClientTimeout(),
            max_line_size=1 << 16,
            max_field_size=1 << 16,
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def fetch(self, prefetch: Prefetch) -> Outcome:
        """Never raises: whatever happens is an Outcome."""
        transfer = _Transfer(prefetch)
        try:
            async with (
                asyncio.timeout(self._settings.prefetch.timeout),
                self.request("GET", prefetch.url, prefetch.accept_encoding) as reply,
            ):
                outcome = await transfer.receive(reply, self._settings.prefetch.max_size)
        except aiohttp.ClientConnectorError:
            return transfer.outcome(Result.PROXY_DOWN)
        except (aiohttp.ClientError, OSError, ValueError):
            return transfer.outcome(Result.FAILED)
        if outcome.result not in (Result.FETCHED, Result.ALREADY_CACHED):
            return outcome
        # A URL that Squid has kept before need not be asked about again, unless it has grown.
        question = hash((prefetch.url, outcome.status, outcome.size >> 14))
        if outcome.fresh_for and (outcome.result is Result.ALREADY_CACHED or question in self._kept):
            return outcome
        # Asking Squid spares re-implementing its rules on what it keeps.
        cached = await self.is_cached(prefetch.url, prefetch.accept_encoding)
        if cached is False:
            return outcome._replace(result=Result.UNCACHEABLE, fresh_for=None)
        if cached:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            self._kept.add(question)
        return outcome._replace(fresh_for=outcome.fresh_for or None)

    async def is_cached(self, url: str, accept_encoding: str | None = None) -> bool | None:
        """Whether Squid holds a fresh copy; None if it will not say. The origin is not contacted."""
        try:
            probed = await self.probe(url, accept_encoding)
        except (aiohttp.ClientError, OSError, ValueError):
            return None
        if probed.status == 504:
            return False
        return None if probed.from_squid else True

    async def probe(self, url: str, accept_encoding: str | None = None) -> Probed:
        async with (
            asyncio.timeout(PROBE_TIMEOUT),
            self.request("HEAD", url, accept_encoding, {"Cache-Control": "only-if-cached"}) as reply,
        ):
            headers = reply.headers
            return Probed(reply.status, replies.is_refusal(reply.status, headers), "X-Squid-Error" in headers)

    def request(
        self, method: str, url: str, accept_encoding: str | None, headers: dict[str, str] | None = None
    ) -> "aiohttp.client._RequestContextManager":
        headers = {"Host": host_of(url), **(headers or {})}
        if accept_encoding is None or not (accept_encoding.isascii() and accept_encoding.isprintable()):
            accept_encoding = self._settings.prefetch.accept_encoding
        if accept_encoding:
            headers["Accept-Encoding"] = accept_encoding
        # Squid's cache key is the URL as received, so nothing may be normalised on the way out.
        target = URL.build(scheme="http", authority=self._settings.squid.proxy_name, path=url, encoded=True)
        return self._session.request(method, target, headers=headers, allow_redirects=False)


class _Transfer:
    def __init__(self, prefetch: Prefetch) -> None:
        self._prefetch = prefetch
        self._sent = time.time()
        self._status: int | None = None
        self._size = 0

    def outcome(self, result: Result, **more: float | None) -> Outcome:
        return Outcome(self._prefetch, result, self._sent, time.time(), self._status, self._size, **more)

    async def receive(self, reply: aiohttp.ClientResponse, max_size: int) -> Outcome:
        self._status, headers = reply.status, reply.headers
        # As in Squid's log, a reply's size includes its headers.
        self._size = sum(len(name) + len(value) + 4 for name, value in reply.raw_headers)
        if replies.is_refusal(reply.status, headers):
            return self.outcome(Result.DENIED)
        if reply.status == 429 or reply.status >= 500:
            return self.outcome(Result.THROTTLED, retry_after=replies.retry_after(headers, time.time()))
        if (reply.content_length or 0) > max_size:
            return self.outcome(Result.TOO_BIG)
        if "Set-Cookie" in headers:
            # Hits come without the header, so our copy would swallow the user's cookie. Stop if we still can.
            return self.outcome(Result.SETS_COOKIE)
        most = self._size + max_size
        async for piece in reply.content.iter_any():
            self._size += len(piece)
            if self._size > most:
                return self.outcome(Result.TOO_BIG)
        if replies.varies_by_browser(headers):
            return self.outcome(Result.UNCACHEABLE)
        result = Result.ALREADY_CACHED if replies.is_hit(headers) else Result.FETCHED
        return self.outcome(result, fresh_for=replies.fresh_for(self._prefetch.url, headers, time.time()))


class _NotingConnector(aiohttp.TCPConnector):
    """Notes a request in the journal once it has a connection: only then is it sure to leave a line."""

    def __init__(self, journal: Journal | None, **options: Any) -> None:
        super().__init__(**options)
        self._journal = journal

    async def connect(self, req: aiohttp.ClientRequest, *args: Any, **options: Any) -> Connection:
        connection = await super().connect(req, *args, **options)
        if self._journal and connection.transport:
            address = connection.transport.get_extra_info("sockname")[0]
            self._journal.note_sent(address, req.method, req.url.raw_path)
        return connection
