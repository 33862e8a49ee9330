"""A distant origin on loopback. It runs as a process of its own, so that nothing else holds up its clock.

Its arguments are the folder of its certificate, and its ports for HTTP and HTTPS. It prints where it listens.
`POST /control` changes what it publishes and how, and answers with its counts.
"""

import asyncio
import gzip
import hashlib
import json
import os
import random
import socket
import ssl
import sys
import time
from collections import deque
from contextlib import suppress
from email.utils import formatdate
from functools import cache
from pathlib import Path
from urllib.parse import unquote

from aiohttp import web

_PIECE = 32 * 1024
_COMPRESSIBLE = ("text/", "json", "javascript", "xml", "mpegurl")
_MONTH = 30 * 86400
_OVERSLEPT = 0.01  # seconds that a sender may make up for, so that one alone can fill the link


@cache
def _body(path, zipped):
    return gzip.compress(_body(path, False), 1, mtime=0) if zipped else Path(path).read_bytes()


def made_up(url, length):
    """The body of a resource that has only a length. Its period is a prime, so no two ranges are alike."""
    block = random.Random(url).randbytes(min(length, 65521))
    return (block * (length // len(block) + 1))[:length]


class OriginServer:
    def __init__(self):
        self.resources = {}
        # Rates are bytes a second, or None. `backdate` makes replies so many seconds old.
        self.link = {"delay": 0, "rate": None, "total_rate": None, "most_requests": None, "backdate": 0}
        self.counts = {"requests": 0, "bytes": 0, "not_found": 0, "refused": 0, "open": 0}
        self._sending = []
        self._arrivals = deque()
        self._link_free_at = 0.0
        self._modified = {}

    async def control(self, request):
        order = await request.json()
        self.link |= order.get("link", {})
        if order.get("replace"):
            self.resources = {}
        self.resources |= order.get("publish", {})
        return web.json_response({"counts": self.counts, "sending": self._sending})

    async def answer(self, request):
        self.counts["requests"] += 1
        self.counts["open"] += 1
        url = f"{request.scheme}://{request.host.removesuffix(':443')}{unquote(request.rel_url.raw_path)}"
        refused = self._is_one_too_many()
        self.counts["refused"] += refused
        try:
            await asyncio.sleep(self.link["delay"])
            status, headers, body = (429, {}, b"Slow down\n") if refused else self._reply(url, request)
            response = web.StreamResponse(status=status, headers=headers)
            if status != 304:
                response.content_length = len(body)
            with suppress(ConnectionError):
                await response.prepare(request)
                if request.method == "GET":
                    self._sending.append(transfer := (url, request.headers.get("X-Forwarded-For", "")))
                    try:
                        await self._send(response, body)
                    finally:
                        self._sending.remove(transfer)
            return response
        finally:
            self.counts["open"] -= 1

    def _is_one_too_many(self):
        """Refused requests count towards the limit too."""
        self._arrivals.append(now := time.monotonic())
        while self._arrivals[0] <= now - 1:
            self._arrivals.popleft()
        return bool(self.link["most_requests"]) and len(self._arrivals) > self.link["most_requests"]

    def _reply(self, url, request):
        resource = self.resources.get(url)
        if not resource:
            self.counts["not_found"] += 1
            return 404, {}, b"Not found\n"
        accept = request.headers.get("Accept", "")
        offered = resource["bodies"]
        media_type = min(offered, key=lambda name: accept.index(name) if name in accept else len(accept))
        source = offered[media_type]
        stored = isinstance(source, str)
        name = Path(source).name if stored else hashlib.sha256(f"{url} {source}".encode()).hexdigest()
        compressible = stored and any(part in media_type for part in _COMPRESSIBLE)
        wants_gzip = "gzip" in request.headers.get("Accept-Encoding", "") and "Range" not in request.headers
        zipped = compressible and wants_gzip
        # Each new body gets a later time than any before it.
        modified = self._modified.setdefault(name, int(time.time()) - _MONTH + len(self._modified))
        headers = {
            "Date": formatdate(time.time() - self.link["backdate"], usegmt=True),
            "Content-Type": media_type,
            "ETag": f'"{name[:20]}{"-gzip" * zipped}"',
            "Last-Modified": formatdate(modified, usegmt=True),
            "Accept-Ranges": "bytes",
        }
        if compressible:
            headers["Vary"] = "Accept-Encoding"
        headers = {name: value for name, value in (headers | resource["headers"]).items() if value}
        if "If-None-Match" in request.headers:
            if headers["ETag"] in request.headers["If-None-Match"]:
                return 304, headers, b""
        elif request.if_modified_since and request.if_modified_since.timestamp() >= modified:
            return 304, headers, b""
        if zipped:
            headers["Content-Encoding"] = "gzip"
        return _in_range(request, headers, _body(source, zipped) if stored else made_up(url, source))

    async def _send(self, response, body):
        rate, total_rate = self.link["rate"], self.link["total_rate"]
        due = time.monotonic()
        for start in range(0, len(body), _PIECE):
            piece = body[start : start + _PIECE]
            due += len(piece) / rate if rate else 0
            if total_rate:
                begins = max(self._link_free_at, time.monotonic() - _OVERSLEPT)
                self._link_free_at = begins + len(piece) / total_rate
                due = max(due, self._link_free_at)
            await asyncio.sleep(due - time.monotonic())
            await response.write(piece)
            self.counts["bytes"] += len(piece)


def _in_range(request, headers, body):
    if "Range" not in request.headers:
        return 200, headers, body
    try:
        start, stop, _ = request.http_range.indices(len(body))
    except ValueError:
        return 200, headers, body
    if start >= stop:
        return 416, {"Content-Range": f"bytes */{len(body)}"}, b""
    return 206, headers | {"Content-Range": f"bytes {start}-{stop - 1}/{len(body)}"}, body[start:stop]


async def _serve(certificates, port, tls_port):
    server, app = OriginServer(), web.Application(client_max_size=1 << 26)
    app.add_routes([web.post("/control", server.control), web.get("/{path:.*}", server.answer)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(f"{certificates}/origin.crt", f"{certificates}/origin.key")
    address, ports = socket.inet_ntoa((127 << 24 | 64 << 16 | os.getpid()).to_bytes(4)), []
    for number, context in ((port, None), (tls_port, tls)):
        listener = socket.create_server((address, int(number)), backlog=512)
        await web.SockSite(runner, listener, ssl_context=context, backlog=512).start()
        ports.append(listener.getsockname()[1])
    print(json.dumps([address, *ports]), flush=True)
    # The pipe closes however the benchmark ends.
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(_serve(*sys.argv[1:]))
