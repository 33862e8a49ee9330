"""aiohttp, set up to send a URL to the proxy byte for byte, and to do nothing else.

Every connection goes to the proxy: the object's URL is only ever the text of a request line. That form serves
a forward port, an accel port and, for https URLs, a bumping Squid, with no CA to trust.
"""

import re
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from functools import cached_property
from weakref import WeakSet

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

_LONGEST_HEADER = 64 << 10  # Squid's own limit
_IDLE_SECONDS = 15.0
_BREAKS_A_REQUEST = re.compile(r"[\x00-\x20\x7f\ud800-\udfff]")


class Unreachable(OSError):
    """No connection was made, so nothing was sent."""


class BrokenReply(OSError):
    """The reply was cut short, or is not HTTP."""


class ProxySession:
    """`on_send` gets our address, the method and the URL just before a request leaves."""

    def __init__(
        self, proxy: tuple[str, int], source: str | None, on_send: Callable[[str, str, str], None] | None
    ) -> None:
        host, port = proxy
        self._authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._source, self._on_send = source, on_send

    @asynccontextmanager
    async def request(
        self, method: str, url: str, headers: Mapping[str, str]
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """Leaving before the body's end hangs up."""
        if _BREAKS_A_REQUEST.search(url):
            raise ValueError("a URL cannot hold spaces or control characters")
        # Squid's cache key is the text that it receives, and yarl would tidy anything that it parsed.
        target = URL.build(scheme="http", authority=self._authority, path=url, encoded=True)
        try:
            async with self._http.request(method, target, headers=headers, allow_redirects=False) as reply:
                if reply.status < 200:
                    raise BrokenReply("it switches protocols")
                yield reply
        except (aiohttp.ClientConnectorError, UnicodeError) as error:
            raise Unreachable(str(error)) from error
        except aiohttp.ClientError as error:
            raise BrokenReply(str(error)) from error

    async def close(self) -> None:
        await self._http.close()

    @cached_property
    def _http(self) -> aiohttp.ClientSession:
        on_send, used = self._on_send, WeakSet[object]()

        class NotedRequest(aiohttp.ClientRequest):
            on_new_connection = False

            async def send(self, conn: Connection) -> aiohttp.ClientResponse:
                if on_send and conn.transport:
                    on_send(conn.transport.get_extra_info("sockname")[0], self.method, self.url.raw_path)
                self.on_new_connection = conn.protocol not in used
                used.add(conn.protocol)
                return await super().send(conn)

        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                limit=0,
                local_addr=(self._source, 0) if self._source else None,
                keepalive_timeout=_IDLE_SECONDS,
            ),
            request_class=NotedRequest,
            middlewares=[_retry_only_on_kept_connections],
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
            auto_decompress=False,
            timeout=aiohttp.ClientTimeout(),
            max_field_size=_LONGEST_HEADER,
        )


async def _retry_only_on_kept_connections(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """Squid may have closed an idle connection a moment ago, but a hang-up on a new one is its answer."""
    try:
        return await send(request)
    except aiohttp.ClientConnectionError as error:
        if getattr(request, "on_new_connection", False):
            raise BrokenReply(str(error)) from error
        raise
