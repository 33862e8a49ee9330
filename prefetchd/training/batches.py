"""Turns a log, from a cursor on, into batches of rows."""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

from prefetchd.columns import RequestColumns
from prefetchd.logs.cursor import Cursor
from prefetchd.logs.formats import Parser
from prefetchd.model import PrefetchdError
from prefetchd.store.rows import Rows

_BLOCK = 256 << 10  # what is made from one block stays in the processor's cache
_BLOCKS_A_STEP = 4
_MOST_TEXT = 4 << 20  # so that very long URLs make a batch shorter, not larger

# Gives the rows of access_log, failed_request and partial_request.
ToRows = Callable[[RequestColumns], tuple[Rows, Rows, Rows]]


class Batch(NamedTuple):
    """Rows, and the place in the log that follows them."""

    learnable: Rows
    failed: Rows
    partial: Rows
    position: int
    tail: str
    first_time: float
    last_time: float
    parsed: int
    malformed: int


class Advanced(NamedTuple):
    """How far reading has come in the file as it lies on disk."""

    offset: int


class Ended(NamedTuple):
    malformed: int
    diagnosis: str


class Batcher:
    def __init__(self, cursor: Cursor, parser: Parser, to_rows: ToRows) -> None:
        self._cursor, self._parser, self._to_rows = cursor, parser, to_rows
        self._blocks: list[RequestColumns] = []
        self._text = 0  # bytes in those blocks
        self._end = cursor.position, cursor.tail  # of the last of them
        self._malformed_at_start = self._malformed_at_end = 0

    def read(self, size: int, *, finished: bool) -> Generator[Batch | Advanced | Ended, None, None]:
        """A batch ends with a block that parsed, so bad lines after it can wait for a mended log_format."""
        blocks = 0
        try:
            while (block := self._cursor.read_lines(_BLOCK)) is not None:
                self._add(block)
                if sum(map(len, self._blocks)) >= size or self._text >= _MOST_TEXT:
                    yield from self._take()
                if not (blocks := blocks + 1) % _BLOCKS_A_STEP:
                    yield Advanced(self._cursor.file_offset)
        except PrefetchdError:
            yield from self._take()  # what came before the damage in an archive
            raise
        yield from self._take()
        if finished:
            # A batch of its own: if this line is half-written, the position stays before it.
            self._add(self._cursor.read_last_line())
            yield from self._take()
        yield Ended(self._parser.malformed, self._parser.diagnosis())

    def _add(self, block: bytes) -> None:
        if requests := self._parser.parse_columns(block):
            self._blocks.append(requests)
            self._text += len(block)
            self._end = self._cursor.position, self._cursor.tail
            self._malformed_at_end = self._parser.malformed

    def _take(self) -> Iterator[Batch]:
        if not self._blocks:
            return
        requests = RequestColumns.joined(self._blocks)
        malformed = self._malformed_at_end - self._malformed_at_start
        self._blocks, self._text = [], 0
        self._malformed_at_start = self._malformed_at_end
        times = float(requests.times.min()), float(requests.times.max())
        yield Batch(*self._to_rows(requests), *self._end, *times, len(requests), malformed)
