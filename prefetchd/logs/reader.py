"""Read a finished log from its start to its end."""

import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from prefetchd.config import Settings
from prefetchd.logs.formats import Parser
from prefetchd.logs.streams import LineBuffer, open_log
from prefetchd.model import PrefetchdError, Request

BLOCK_SIZE = 64 << 10


class LogReader:
    """Iterate for a log's Requests. A log that has lines and no record raises PrefetchdError."""

    def __init__(self, path: Path, settings: Settings | None = None, *, most_bytes: float = math.inf) -> None:
        self.path = path
        self.name = "standard input" if str(path) == "-" else str(path)
        self.parser = Parser.of(settings) if settings else Parser()
        self.bytes_read = 0
        self.last_number = 0  # of the lines that `numbered` has passed
        self._most_bytes = most_bytes

    def __iter__(self) -> Iterator[Request]:
        return chain.from_iterable(map(self.parser.parse, self._blocks()))

    def numbered(self) -> Iterator[tuple[int, Request]]:
        """Each Request with the number of its line, from 1."""
        entries = chain.from_iterable(map(self.parser.parse_lines, self._blocks()))
        for self.last_number, request in enumerate(entries, 1):
            if request:
                yield self.last_number, request

    def _blocks(self) -> Iterator[bytes]:
        buffer = LineBuffer()
        try:
            with open_log(self.path) as stream:
                while data := stream.read(BLOCK_SIZE):
                    if block := buffer.feed(data):
                        yield block
                    self.bytes_read += len(data)
                    if self.bytes_read >= self._most_bytes:
                        return
        except PermissionError:
            raise PrefetchdError(
                f"{self.name}: permission denied. Squid's logs belong to its group, usually proxy or squid: "
                "run prefetchd as a member of it."
            ) from None
        if block := buffer.flush():
            yield block
        if self.parser.lines and self.parser.malformed == self.parser.lines:
            raise PrefetchdError(f"{self.name}: {self.parser.diagnosis()}")
