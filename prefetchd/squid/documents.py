"""Reads documents at no cost to their origins: from Squid's cache, or from a prefetch of ours."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager
from typing import Any, Self

from aiohttp import ClientResponse

from prefetchd.documents.limits import (
    LARGEST_BODY,
    LARGEST_INDEX,
    LARGEST_SMALL,
    MOST_SECONDS,
    MOST_SECONDS_IF_LARGE,
)
from prefetchd.documents.messages import Body, DocumentRead, Read
from prefetchd.documents.process import ReaderDied, ReaderProcess
from prefetchd.ecosystems.base import Ecosystem
from prefetchd.model import Variant, host_of, printable
from prefetchd.parsing.links import BadDocument
from prefetchd.squid.client import ProxyClient

_AT_ONCE = 4  # small bodies that arrive while another is parsed
_MOST_WARNINGS = 100
_MISSING = object()


class DocumentReader:
    """Playlists, small indexes and large ones each have a process, so none waits behind a slower kind."""

    def __init__(self, client: ProxyClient, warn: Callable[[str], None]) -> None:
        self._client, self._warn = client, warn
        self.for_video, self.for_small = ReaderProcess(), ReaderProcess()
        self._for_large = ReaderProcess(MOST_SECONDS_IF_LARGE)
        self._video_turns, self._small_turns = asyncio.Semaphore(_AT_ONCE), asyncio.Semaphore(_AT_ONCE)
        self._large_turn = asyncio.Lock()
        self._warned: set[tuple[object, ...]] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        for process in (self.for_video, self.for_small, self._for_large):
            await process.stop()

    async def read(self, read: Read, body: Body | None = None) -> DocumentRead:
        """Never raises. `body` is that of our own prefetch, which Squid may not have kept."""
        try:
            try:
                content = await self._content(read, body)
            except ReaderDied:  # it may have been killed from outside, which says nothing of the document
                content = await self._content(read, body)
        except (BadDocument, OSError) as error:
            self._complain(read, str(error))
            return DocumentRead(read, time.time(), True, error=str(error))
        found = content is not _MISSING
        return DocumentRead(read, time.time(), found, content if found else None)

    async def _content(self, read: Read, body: Body | None) -> Any:
        if body:
            return await self._process_for(read, len(body.data)).read(read, body)
        for variant in _variants(read):
            if (content := await self._from_cache(read._replace(variant=variant))) is not _MISSING:
                return content
        return _MISSING

    def _process_for(self, read: Read, size: int) -> ReaderProcess:
        if read.is_for_video:
            return self.for_video
        return self._for_large if size > LARGEST_SMALL else self.for_small

    async def _from_cache(self, read: Read) -> Any:
        limit, data = LARGEST_BODY if read.is_for_video else LARGEST_SMALL, bytearray()
        async with self._video_turns if read.is_for_video else self._small_turns:
            try:
                async with asyncio.timeout(MOST_SECONDS), self._request(read) as reply:
                    if reply.status != 200:
                        return _MISSING
                    while len(data) <= limit and (piece := await reply.content.readany()):
                        data += piece
            except (OSError, ValueError):
                return _MISSING  # prefetches report on Squid's troubles
            if len(data) <= limit:
                body = Body(bytes(data), reply.headers.get("Content-Encoding", ""))
                return await self._process_for(read, len(data)).read(read, body) if read.format else None
        if read.is_for_video:
            raise BadDocument(f"it is larger than {LARGEST_BODY >> 20} MB")
        del data
        async with self._large_turn:
            return await self._streamed(read)

    async def _streamed(self, read: Read) -> Any:
        """The body goes from Squid to the parser piece by piece, and is never whole in either process."""
        try:
            async with asyncio.timeout(2 * MOST_SECONDS_IF_LARGE), self._request(read) as reply:
                if reply.status != 200:
                    return _MISSING
                start = Body(b"", reply.headers.get("Content-Encoding", ""))
                return await self._for_large.read(read, start, _pieces(reply))
        except BadDocument:
            raise
        except (OSError, ValueError):
            return _MISSING

    def _request(self, read: Read) -> AbstractAsyncContextManager[ClientResponse]:
        control = "only-if-cached, max-stale" if read.stale_ok else "only-if-cached"
        return self._client.request("GET" if read.format else "HEAD", read.url, read.variant, control)

    def _complain(self, read: Read, cause: str) -> None:
        fault = host_of(read.url), read.format, cause
        if not read.is_guess and fault not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(fault)
            url = printable(read.url.partition("?")[0])
            self._warn(f"{url}: cannot use this {read.format}: {cause}. Others like it are skipped silently.")


def _variants(read: Read) -> tuple[Variant, ...]:
    """Where the log has no headers, those of the usual clients are tried first."""
    if not isinstance(read.format, Ecosystem) or read.variant.accept is not None:
        return (read.variant,)
    is_file = read.lookup and not read.lookup.is_index
    return *((read.format.file_variant,) if is_file else read.format.index_variants), read.variant


async def _pieces(reply: ClientResponse) -> AsyncIterator[bytes]:
    async for piece in reply.content.iter_any():
        if max(reply.content.total_bytes, reply.content_length or 0) > LARGEST_INDEX:
            raise BadDocument(f"it is larger than {LARGEST_INDEX >> 20} MB")
        yield piece
