"""The routes on `status.listen`."""

import asyncio
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest

from prefetchd.daemon.health import Component
from prefetchd.daemon.watch import gate
from prefetchd.daemon.watch.metrics import Metrics
from prefetchd.daemon.watch.snapshot import StatusSnapshot
from prefetchd.daemon.watch.timeline import SPANS, Timeline
from prefetchd.report.status import Status

log = logging.getLogger(__name__)
# A malformed request is its sender's problem, and aiohttp's account of it could quote the token.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))

_RETRY_EVERY = 2
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class StatusServer:
    """If the port is taken, says so and keeps trying: prefetching does not depend on it."""

    def __init__(self, snapshot: Callable[[], StatusSnapshot], timeline: Timeline) -> None:
        self._snapshot, self._timeline = snapshot, timeline
        self._metrics = Metrics(snapshot)
        self._drawing = asyncio.Lock()  # the tail's reads share the thread pool
        self._retrying: asyncio.Task[None] | None = None
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/", self._page)
        app.router.add_get("/status.json", self._json)
        app.router.add_get("/metrics", self._scrape)
        app.router.add_get("/healthz", self._alive)
        app.router.add_get("/readyz", self._ready)
        self._runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=0.5)

    async def __aenter__(self) -> Self:
        await self._runner.setup()
        settings = self._snapshot().settings
        if address := settings.address:
            try:
                await self._listen(address)
            except OSError as error:
                log.error(
                    "no status page or metrics: cannot listen on %s: %s. Free the port or change "
                    "status.listen. Prefetching goes on, and the port is tried again.",
                    settings.listen,
                    os.strerror(error.errno or 0),
                )
                self._retrying = asyncio.create_task(self._retry(address), name="status")
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._retrying:
            self._retrying.cancel()
            await asyncio.wait([self._retrying])
        await self._runner.cleanup()

    async def _listen(self, address: tuple[str, int]) -> None:
        site = web.TCPSite(self._runner, *address)
        try:
            await site.start()
        except OSError:
            await site.stop()
            raise
        log.info("status page and metrics at http://%s/", self._snapshot().settings.listen)

    async def _retry(self, address: tuple[str, int]) -> None:
        while True:
            await asyncio.sleep(_RETRY_EVERY)
            with suppress(OSError):
                return await self._listen(address)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        refusal = gate.refusal(request, self._snapshot().settings)
        response = await handler(request) if refusal is None else refusal
        response.headers.update(_HEADERS)
        return response

    async def _page(self, request: web.Request) -> web.Response:
        status = self._timeline.complete(self._snapshot().status)
        span = request.query.get("span") or ("hour" if status.time - status.since < 7200 else "day")
        if span not in SPANS:
            return web.Response(status=400, text=f"span must be one of: {', '.join(SPANS)}\n")
        steps = self._timeline.steps(span, status.time)
        async with self._drawing:
            text = await asyncio.to_thread(_draw, status, steps, span)
        return web.Response(text=text, content_type="text/html")

    async def _json(self, request: web.Request) -> web.Response:
        snapshot, url = self._snapshot(), request.query.get("url")
        try:
            since = float(request.query["since"]) if request.query.get("since") else None
        except ValueError:
            return web.Response(status=400, text="since must be seconds since 1970\n")
        status = self._timeline.complete(snapshot.about(url) if url else snapshot.status, since)
        return web.json_response(status.model_dump())

    async def _scrape(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(self._metrics), headers=headers)

    async def _alive(self, _: web.Request) -> web.Response:
        # The loop that answers is the one that prefetches, and a part that dies ends the process.
        return web.Response(text="ok\n")

    async def _ready(self, _: web.Request) -> web.Response:
        # One site's useless variant costs some gain, but the daemon is at work.
        if troubles := [part for part in self._snapshot().status.troubles if part != Component.VARIANT]:
            return web.Response(status=503, text=f"not ready: {', '.join(troubles)}\n")
        return web.Response(text="ready\n")


def _draw(status: Status, steps: dict[int, dict[str, float]], span: str) -> str:
    from prefetchd.report.status_page import status_page  # a daemon that nobody looks at is spared pygal

    return status_page(status, steps, span, list(SPANS))
