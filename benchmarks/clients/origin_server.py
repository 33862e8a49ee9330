"""A distant origin on loopback. It runs as a process of its own, so that nothing else holds up its clock.

It prints its port. `POST /control` changes what it publishes and how, and answers with its counts.
"""

import asyncio
import gzip
import socket
import sys
import time
from contextlib import suppress
from email.utils import formatdate
from functools import cache
from pathlib import Path
from urllib.parse import unquote

from aiohttp import web

_PIECE = 32 * 1024
_COMPRESSIBLE = ("text/", "json", "javascript", "xml", "mpegurl")
_MONTH = 30 * 86400


@cache
def _body(path, zipped):
    return gzip.compress(_body(path, False), 1, mtime=0) if zipped else Path(path).read_bytes()


class OriginServer:
    def __init__(self):
        self.resources = {}
        # Rates are bytes a second, or None. `backdate` makes replies so many seconds old.
        self.link = {"delay": 0, "rate": None, "total_rate": None, "backdate": 0}
        self.counts = {"requests": 0, "bytes": 0, "not_found": 0, "open": 0}
        self._link_free_at = 0.0
        self._modified = {}

    async def control(self, request):
        order = await request.json()
        self.link |= order.get("link", {})
        if order.get("replace"):
            self.resources = {}
        self.resources |= order.get("publish", {})
        return web.json_response(self.counts)

    async def answer(self, request):
        self.counts["requests"] += 1
        self.counts["open"] += 1
        try:
            await asyncio.sleep(self.link["delay"])
            status, headers, body = self._reply(request)
            response = web.StreamResponse(status=status, headers=headers)
            if status != 304:
                response.content_length = len(body)
            with suppress(ConnectionError):
                await response.prepare(request)
                if request.method == "GET":
                    await self._send(response, body)
            return response
        finally:
            self.counts["open"] -= 1

    def _reply(self, request):
        resource = self.resources.get(f"http://{request.host}{unquote(request.rel_url.raw_path)}")
        if not resource:
            self.counts["not_found"] += 1
            return 404, {}, b"Not found\n"
        accept = request.headers.get("Accept", "")
        offered = resource["bodies"]
        media_type = min(offered, key=lambda name: accept.index(name) if name in accept else len(accept))
        path = offered[media_type]
        compressible = any(part in media_type for part in _COMPRESSIBLE)
        wants_gzip = "gzip" in request.headers.get("Accept-Encoding", "") and "Range" not in request.headers
        zipped = compressible and wants_gzip
        # Each new body gets a later time than any before it.
        modified = self._modified.setdefault(path, int(time.time()) - _MONTH + len(self._modified))
        headers = {
            "Date": formatdate(time.time() - self.link["backdate"], usegmt=True),
            "Content-Type": media_type,
            "Cache-Control": f"public, max-age={resource['max_age']}",
            "ETag": f'"{Path(path).name[:20]}{"-gzip" * zipped}"',
            "Last-Modified": formatdate(modified, usegmt=True),
            "Accept-Ranges": "bytes",
        }
        if resource["index"] or compressible:
            headers["Vary"] = "Accept, Accept-Encoding" if resource["index"] else "Accept-Encoding"
        if "If-None-Match" in request.headers:
            if headers["ETag"] in request.headers["If-None-Match"]:
                return 304, headers, b""
        elif request.if_modified_since and request.if_modified_since.timestamp() >= modified:
            return 304, headers, b""
        if zipped:
            headers["Content-Encoding"] = "gzip"
        return _in_range(request, headers, _body(path, zipped))

    async def _send(self, response, body):
        rate, total_rate = self.link["rate"], self.link["total_rate"]
        due = time.monotonic()
        for start in range(0, len(body), _PIECE):
            piece = body[start : start + _PIECE]
            due += len(piece) / rate if rate else 0
            if total_rate:
                self._link_free_at = max(self._link_free_at, time.monotonic()) + len(piece) / total_rate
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


async def _serve():
    server, app = OriginServer(), web.Application(client_max_size=1 << 26)
    app.add_routes([web.post("/control", server.control), web.get("/{path:.*}", server.answer)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    listener = socket.create_server(("127.0.0.1", 0), backlog=512)
    await web.SockSite(runner, listener).start()
    print(listener.getsockname()[1], flush=True)
    # The pipe closes however the benchmark ends.
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(_serve())
