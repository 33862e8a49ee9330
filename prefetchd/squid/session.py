"""aiohttp, set up to send a URL to the proxy byte for byte, and to do nothing else.

Every connection goes to the proxy: the object's URL is only ever the text of a request line. That form serves
a forward port, an accel port and, for https URLs, a bumping Squid, with no CA to trust.
"""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from functools import cached_property
from typing import Any
from weakref import WeakSet

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

_LONGEST_HEADER = 64 << 10  # Squid's own limit
_IDLE_SECONDS = 100.0  # Squid waits for two minutes by default
_BREAKS_A_REQUEST = re.compile(r"[\x00-\x20\x7f\ud800-\udfff]")


class Unreachable(OSError):
    """No connection was made, so nothing was sent."""


class BrokenReply(OSError):
    """The reply was cut short, or is not HTTP."""


class _WatchedRequest(aiohttp.ClientRequest):
    on_connection: Callable[[asyncio.Transport], None]

    def update_auto_headers(self, skip_auto_headers: Iterable[str] | None) -> None:
        """aiohttp adds no header of its own."""

    async def send(self, conn: Connection) -> aiohttp.ClientResponse:
        if conn.transport:
            self.on_connection(conn.transport)
        return await super().send(conn)


class ProxySession:
    """`on_send` gets our address, the method and the URL just before a request leaves."""

    def __init__(
        self, proxy: tuple[str, int], source: str | None, on_send: Callable[[str, str, str], None] | None
    ) -> None:
        host, port = proxy
        self._authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._source, self._on_send = source, on_send
        self._used = WeakSet[asyncio.Transport]()
        self._kept: asyncio.Transport | None = None  # the connection that was last left open
        self._lost = self._closing = False
        self._requests = 0

    @property
    def connected(self) -> bool:
        return self._kept is not None and not self._kept.is_closing()

    def lost_connection(self) -> bool:
        """Whether, since the last call, a connection that we had left open has ended."""
        self._note_loss()
        lost, self._lost = self._lost, False
        return lost

    @asynccontextmanager
    async def request(
        self, method: str, url: str, headers: Mapping[str, str]
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """Leaving before the body's end hangs up."""
        if _BREAKS_A_REQUEST.search(url):
            raise ValueError("a URL cannot hold spaces or control characters")
        # Squid's cache key is the text that it receives, and yarl would tidy anything that it parsed.
        target = URL.build(scheme="http", authority=self._authority, path=url, encoded=True)
        tried: list[asyncio.Transport] = []

        def on_connection(transport: asyncio.Transport) -> None:
            self._note_loss()
            tried.append(transport)
            if self._on_send:
                self._on_send(transport.get_extra_info("sockname")[0], method, url)

        async def watch(request: Any, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
            request.on_connection = on_connection
            try:
                return await send(request)
            except aiohttp.ClientConnectionError as error:
                # aiohttp tries again, which is right only for an idle connection that Squid had just closed.
                if tried and tried[-1] not in self._used:
                    raise BrokenReply(str(error)) from error
                raise

        self._requests += 1
        try:
            async with self._http.request(
                method, target, headers=headers, allow_redirects=False, middlewares=[watch]
            ) as reply:
                if reply.status < 200:
                    raise BrokenReply("it switches protocols")
                yield reply
        except (aiohttp.ClientConnectorError, UnicodeError) as error:
            raise Unreachable(str(error)) from error
        except aiohttp.ClientError as error:
            raise BrokenReply(str(error)) from error
        finally:
            self._requests -= 1
            if tried:
                self._note_release(tried[-1])
            if self._closing:
                await self.close()

    async def close(self) -> None:
        """Takes effect once the requests on their way have ended."""
        self._closing = True
        if not self._requests:
            await self._http.close()

    def _note_release(self, transport: asyncio.Transport) -> None:
        if not transport.is_closing():
            self._used.add(transport)
            self._kept = transport
        elif transport is self._kept:
            self._kept = None  # we hung up ourselves

    def _note_loss(self) -> None:
        if self._kept and not self.connected:
            self._kept, self._lost = None, True

    @cached_property
    def _http(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                limit=0,
                local_addr=(self._source, 0) if self._source else None,
                keepalive_timeout=_IDLE_SECONDS,
            ),
            request_class=_WatchedRequest,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            timeout=aiohttp.ClientTimeout(),
            max_field_size=_LONGEST_HEADER,
        )
