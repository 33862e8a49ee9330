"""Our own log lines say where Squid took a reply from. In the reply, a revalidation looks like a hit."""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

from prefetchd.model import Request, Served

PATIENCE = 0.25  # seconds; unless it buffers its log, Squid writes a line within a few ms
_MOST_SENT = 10_000
_LONGEST_START = 10.0  # seconds from our beginning a fetch to Squid's reading the request


class Receipts:
    def __init__(self) -> None:
        self._are_prompt = False  # until a line shows that the log has ours, in time and with their tags
        self._awaited: dict[str, asyncio.Future[Served]] = {}
        self._sent: OrderedDict[int, float] = OrderedDict()  # when we last began a fetch of each URL

    def is_for_us(self, line: Request) -> bool:
        """Whether this process sent it. `warm` and `hoard` leave lines of ours too."""
        return line.start < self._sent.get(hash(line.url), -math.inf) + _LONGEST_START

    def record_line(self, line: Request, lag: float) -> None:
        """Takes a line of ours, and the seconds by which we read it late."""
        if line.method == "GET" and line.status != 504 and line.served is not Served.OTHER:
            self._are_prompt = lag < PATIENCE
            if (receipt := self._awaited.get(line.url)) and not receipt.done():
                receipt.set_result(line.served)

    @contextmanager
    def expecting(self, url: str) -> Iterator[bool]:
        """Enter it before a request leaves. Says whether a receipt can be counted on."""
        self._sent.pop(hash(url), None)
        self._sent[hash(url)] = time.time()
        if len(self._sent) > _MOST_SENT:
            self._sent.popitem(last=False)
        if not self._are_prompt or url in self._awaited:
            yield False
            return
        self._awaited[url] = asyncio.get_running_loop().create_future()
        try:
            yield True
        finally:
            del self._awaited[url]

    async def served(self, url: str) -> Served:
        """For a reply that was expected and has ended."""
        try:
            return await asyncio.wait_for(self._awaited[url], PATIENCE)
        except TimeoutError:
            self._are_prompt = False
            return Served.OTHER
