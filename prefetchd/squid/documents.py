"""Reads documents at no cost to their origins: from Squid's cache, or from a prefetch of ours."""

import asyncio
import time
from collections.abc import Callable
from typing import Self

from prefetchd.documents.kinds import USUAL_VARIANTS
from prefetchd.documents.links import LARGEST_BODY, MOST_SECONDS, BadDocument, Listing, Playlist
from prefetchd.documents.messages import Body, DocumentRead, Read
from prefetchd.documents.process import ReaderProcess
from prefetchd.model import host_of, printable
from prefetchd.squid.client import ProxyClient

_AT_ONCE = 2  # one body arrives while another is parsed
_MOST_WARNINGS = 100


class DocumentReader:
    def __init__(self, client: ProxyClient, warn: Callable[[str], None]) -> None:
        self.process = ReaderProcess()
        self._client, self._warn = client, warn
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._warned: set[tuple[object, ...]] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.process.stop()

    async def read(self, read: Read, body: Body | None = None) -> DocumentRead:
        """Never raises. `body` is that of our own prefetch, which Squid may not have kept."""
        async with self._turns:
            try:
                guesses = USUAL_VARIANTS.get(read.format, ()) if read.variant.accept is None else ()
                for variant in (*guesses, read.variant):
                    body = body or await self._from_cache(read._replace(variant=variant))
                content = await self._parsed(read, body) if body else None
            except (BadDocument, OSError) as error:
                self._complain(read, str(error))
                return DocumentRead(read, time.time(), found=True)
        return DocumentRead(read, time.time(), body is not None, content)

    async def _from_cache(self, read: Read) -> Body | None:
        control = "only-if-cached, max-stale" if read.stale_ok else "only-if-cached"
        method, data = "GET" if read.format else "HEAD", bytearray()
        try:
            async with (
                asyncio.timeout(MOST_SECONDS),
                self._client.request(method, read.url, read.variant, control) as reply,
            ):
                if reply.status != 200:
                    return None
                while len(data) <= LARGEST_BODY and (piece := await reply.content.readany()):
                    data += piece
        except (OSError, ValueError):
            return None  # prefetches report on Squid's troubles
        if len(data) > LARGEST_BODY:
            raise BadDocument(f"it is larger than {LARGEST_BODY >> 20} MB")
        return Body(bytes(data), reply.headers.get("Content-Encoding", ""))

    async def _parsed(self, read: Read, body: Body) -> Listing | Playlist | None:
        return (
            await self.process.read(read.format, read.url, body, dict(read.wanted)) if read.format else None
        )

    def _complain(self, read: Read, cause: str) -> None:
        fault = host_of(read.url), read.format, cause
        if fault not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(fault)
            url = printable(read.url.partition("?")[0])
            self._warn(f"{url}: cannot use this {read.format}: {cause}. Others like it are skipped silently.")
