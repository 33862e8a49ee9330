"""HTTP/1.1 with the proxy, on connections that stay open.

Bodies are counted and thrown away, and nothing is redirected, decoded or stored. A general client does far
more for each request, and would be the daemon's largest cost.
"""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser
from multidict import CIMultiDict

_LONGEST_HEAD = 256 << 10  # Squid's own limit is 64 KB by default
_IDLE_SECONDS = 15.0
_NO_PARSER = HttpResponseParser(None)
_BREAKS_A_REQUEST = re.compile(r"[\x00-\x20\x7f]")


class Unreachable(OSError):
    """No connection was made, so nothing was sent."""


class BrokenReply(OSError):
    """The reply was cut short, or is not HTTP."""


class _NoReply(BrokenReply):
    """The connection ended before the first byte."""


@dataclass(slots=True)
class Reply:
    """Filled in as it arrives, so a failure leaves what had come by then."""

    # Given the status and headers: the most bytes of body to take, or None to hang up.
    body_limit: Callable[["Reply"], int | None] = lambda _: None
    status: int | None = None
    headers: CIMultiDict[str] = field(default_factory=CIMultiDict)
    size: int = 0  # with the headers, as in Squid's log
    whole: bool = False


class Connections:
    """`on_send` gets our address, the method and the URL just before a request leaves."""

    def __init__(
        self, proxy: tuple[str, int], source: str | None, on_send: Callable[[str, str, str], None] | None
    ) -> None:
        self._proxy, self._source, self._on_send = proxy, source, on_send
        self._idle: list[_Connection] = []
        self._used = False
        self._sweep: asyncio.TimerHandle | None = None

    async def ask(self, method: str, url: str, headers: str, reply: Reply) -> None:
        """`headers` are whole lines. The URL goes out as it is: Squid's cache key is the text it receives."""
        if _BREAKS_A_REQUEST.search(url):
            raise ValueError("a URL cannot hold spaces or control characters")
        request = f"{method} {url} HTTP/1.1\r\n{headers}\r\n".encode()
        while self._idle and self._idle[-1].transport.is_closing():
            self._idle.pop()
        # Squid may have closed an idle connection a moment ago, so that one gets a second try.
        for kept in (self._idle.pop(), None) if self._idle else (None,):
            connection = kept or await self._connect()
            try:
                if self._on_send:
                    self._on_send(connection.address, method, url)
                await connection.send(request, reply, bodiless=method == "HEAD")
                return
            except _NoReply:
                if not kept:
                    raise
            finally:
                self._release(connection)

    def close(self) -> None:
        if self._sweep:
            self._sweep.cancel()
        while self._idle:
            self._idle.pop().transport.abort()

    async def _connect(self) -> "_Connection":
        try:
            _, connection = await asyncio.get_running_loop().create_connection(
                _Connection, *self._proxy, local_addr=(self._source, 0) if self._source else None
            )
        except (OSError, UnicodeError) as error:
            raise Unreachable(str(error)) from error
        return connection

    def _release(self, connection: "_Connection") -> None:
        if not connection.reusable:
            connection.transport.abort()
            return
        self._idle.append(connection)
        self._used = True
        if not self._sweep:
            self._close_if_unused()

    def _close_if_unused(self) -> None:
        if self._used:
            self._sweep = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._close_if_unused)
        else:
            self._sweep = None
            self.close()
        self._used = False


class _Connection(asyncio.Protocol):
    """One request at a time. The parser calls the `on_` methods."""

    def __init__(self) -> None:
        self.reusable = False
        self._waiter: asyncio.Future[None] | None = None
        self._parser = _NO_PARSER

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        self.address: str = transport.get_extra_info("sockname")[0]

    def send(self, request: bytes, reply: Reply, *, bodiless: bool) -> asyncio.Future[None]:
        self._reply, self._bodiless = reply, bodiless
        self._room = self._unparsed = 0
        self._heard = self.reusable = False
        # A new parser each time, since after a HEAD the old one still waits for a body.
        self._parser = HttpResponseParser(self)
        self._parser.set_dangerous_leniencies(lenient_headers=True)  # Squid passes odd values on
        waiter = self._waiter = asyncio.get_running_loop().create_future()
        if self.transport.is_closing():
            self._end(_NoReply())
        else:
            self.transport.write(request)
        return waiter

    def data_received(self, data: bytes) -> None:
        if not self._waiter:
            self.transport.abort()  # nobody asked for this
            return
        self._heard = True
        self._unparsed += len(data)
        try:
            self._parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade) as error:
            self._end(BrokenReply(str(error)))
        if self._unparsed > _LONGEST_HEAD:
            self._end(BrokenReply("the headers do not end"))

    def connection_lost(self, error: Exception | None) -> None:
        if self._waiter:
            reply = self._reply
            framed = "Content-Length" in reply.headers or "Transfer-Encoding" in reply.headers
            reply.whole = bool(reply.status) and not framed and not error
            self._end(None if reply.whole else BrokenReply("cut short") if self._heard else _NoReply())
        self._parser = _NO_PARSER  # it points back here, and cycles are seldom collected

    def on_message_begin(self) -> None:
        self.reusable = False  # in case this is a second reply to one request

    def on_header(self, name: bytes, value: bytes) -> None:
        if (reply := self._reply).status is None:
            reply.headers.add(name.decode("latin-1"), value.decode("latin-1"))
            reply.size += len(name) + len(value) + 4

    def on_headers_complete(self) -> None:
        if not self._waiter:
            return
        reply, status, self._unparsed = self._reply, self._parser.get_status_code(), 0
        if status < 200:
            reply.headers.clear()  # an interim reply, such as Early Hints
            return
        reply.status = status
        if self._bodiless:
            self.on_message_complete()
        elif (room := reply.body_limit(reply)) is None:
            self._end()
        else:
            self._room = room

    def on_body(self, piece: bytes) -> None:
        self._unparsed, self.reusable = 0, False
        if self._waiter:
            self._reply.size += len(piece)
            self._room -= len(piece)
            if self._room < 0:
                self._end()

    def on_message_complete(self) -> None:
        if self._waiter and self._reply.status:
            self._reply.whole, self.reusable = True, self._parser.should_keep_alive()
            self._end()

    def _end(self, failure: BrokenReply | None = None) -> None:
        waiter, self._waiter = self._waiter, None
        if failure:
            self.reusable = False
        if waiter and not waiter.done():
            if failure:
                waiter.set_exception(failure)
            else:
                waiter.set_result(None)
