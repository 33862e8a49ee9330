"""A local origin server, and a visitor who reaches it through a proxy."""

import http.client
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ssl import SSLContext
from typing import NamedTuple, Self

from prefetchd.model import host_of

BROWSER_ENCODINGS = "gzip, deflate"  # on plain HTTP


@dataclass
class Reply:
    """A body that is not bytes is sent piece by piece, with no length."""

    body: bytes | Callable[[], Iterable[bytes]] = b"hello"
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=lambda: {"Cache-Control": "max-age=600"})
    delay: float = 0.0


class Seen(NamedTuple):
    method: str
    path: str
    headers: dict[str, str]


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


class Site:
    """Answers from `pages`, or else with `default`, and keeps what it was asked in `seen`."""

    def __init__(self, default: Reply | None = None, *, port: int = 0, tls: SSLContext | None = None) -> None:
        self.pages: dict[str, Reply] = {}
        self.default = default or Reply()
        self.seen: list[Seen] = []
        self._stopped = threading.Event()
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                with suppress(OSError):
                    site._answer(self)

            do_HEAD = do_GET

            def log_message(self, *_: object) -> None:
                pass

        self._server = _Server(("127.0.0.1", port), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self._scheme = "https" if tls else "http"
        self.port = self._server.server_port

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._stopped.set()
        self._server.shutdown()
        self._server.server_close()

    def url(self, path: str, host: str = "origin.test") -> str:
        return f"{self._scheme}://{host}:{self.port}{path}"

    def count(self, path: str) -> int:
        return sum(seen.path == path for seen in self.seen)

    def _answer(self, handler: BaseHTTPRequestHandler) -> None:
        path = handler.requestline.split(" ")[1]
        self.seen.append(Seen(handler.command, path, dict(handler.headers)))
        reply = self.pages.get(path, self.default)
        if self._stopped.wait(reply.delay):
            return
        handler.send_response(reply.status)
        for name, value in reply.headers.items():
            handler.send_header(name, value)
        if isinstance(reply.body, bytes):
            handler.send_header("Content-Length", str(len(reply.body)))
        handler.end_headers()
        if handler.command == "GET":
            for piece in [reply.body] if isinstance(reply.body, bytes) else reply.body():
                if self._stopped.is_set():
                    return
                handler.wfile.write(piece)


class Visit(NamedTuple):
    status: int
    hit: bool
    seconds: float


def visit(
    proxy_port: int, url: str, client: str = "127.0.0.1", headers: Mapping[str, str] | None = None
) -> Visit:
    """Ask for `url` as a browser at the loopback address `client` would."""
    began = time.monotonic()
    proxy = http.client.HTTPConnection("127.0.0.1", proxy_port, timeout=30, source_address=(client, 0))
    with closing(proxy):
        sent = {"Host": host_of(url), "Accept-Encoding": BROWSER_ENCODINGS, **(headers or {})}
        proxy.request("GET", url, headers=sent)
        reply = proxy.getresponse()
        reply.read()
    hit = reply.getheader("X-Cache", "").startswith("HIT") or ";hit" in reply.getheader("Cache-Status", "")
    return Visit(reply.status, hit, time.monotonic() - began)
