"""Carries out the sources' commands to read documents, a task for each."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

from prefetchd.config import Settings
from prefetchd.documents.limits import LARGEST_BODY, LARGEST_SMALL
from prefetchd.documents.messages import Body, DocumentRead, Read
from prefetchd.model import Outcome, Prefetch, Transfer
from prefetchd.squid.client import ProxyClient
from prefetchd.squid.documents import DocumentReader

log = logging.getLogger(__name__)

MOST_WAITING = 2000  # of which indexes and pages may take half, so that a playlist always has a place
_MOST_BYTES_WAITING = 2 * LARGEST_BODY


class DocumentTasks:
    """Each Read leads to one call of `deliver`, until `close`."""

    def __init__(self, client: ProxyClient, deliver: Callable[[DocumentRead], None]) -> None:
        self._client = client
        self._just_fetched: dict[str, Body] = {}  # by URL, from a prefetch's last byte to its outcome
        self._reader = DocumentReader(client, lambda message: log.warning("%s", message))
        self._deliver, self._closed = deliver, False
        self._tasks: dict[asyncio.Task[DocumentRead], int] = {}  # each with the bytes that it holds

    async def warm_up(self, settings: Settings) -> None:
        switches = settings.documents.model_dump() if settings.prefetch.strategy == "budget" else {}
        with suppress(OSError):  # the first document will report it
            if switches.pop("video", False):
                await self._reader.for_video.start()
            if any(switches.values()):
                await self._reader.for_small.start()

    async def fetch(self, prefetch: Prefetch, transfer: Transfer) -> Outcome:
        """A prefetch whose body, if it may be a document, can be read until `drop_body`."""
        return await self._client.fetch(
            prefetch, transfer, partial(self._just_fetched.__setitem__, prefetch.url)
        )

    def drop_body(self, url: str) -> None:
        self._just_fetched.pop(url, None)

    def start(self, reads: Iterable[Read]) -> None:
        for read in () if self._closed else reads:
            if len(self._tasks) >= (MOST_WAITING if read.is_for_video else MOST_WAITING // 2):
                asyncio.get_running_loop().call_soon(self._deliver, DocumentRead(read, time.time(), False))
                continue
            body = self._just_fetched.get(read.url)
            if body and self._bytes_waiting_like(body) > _MOST_BYTES_WAITING:
                body = None
            task = asyncio.create_task(self._reader.read(read, body), name="document")
            self._tasks[task] = len(body.data) if body else 0
            task.add_done_callback(self._finished)

    async def close(self) -> None:
        self._closed = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._reader.close()

    def _bytes_waiting_like(self, body: Body) -> int:
        """Small and large bodies are counted apart, so that a few large ones crowd out no playlist."""
        is_large = len(body.data) > LARGEST_SMALL
        return sum(size for size in self._tasks.values() if (size > LARGEST_SMALL) == is_large)

    def _finished(self, task: asyncio.Task[DocumentRead]) -> None:
        del self._tasks[task]
        if not (task.cancelled() or self._closed):
            event = task.result()
            log.debug(
                "%s: %s", "read" if event.found else "not in the cache", event.read.url.partition("?")[0]
            )
            self._deliver(event)
