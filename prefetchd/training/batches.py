"""Turns a log, from a cursor on, into batches of rows."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from prefetchd.logs.cursor import Cursor
from prefetchd.logs.formats import Parser
from prefetchd.logs.own import OwnLines
from prefetchd.model import PrefetchdError
from prefetchd.store.erasure import Forgotten
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.rows import split_by_table

_BLOCK = 64 << 10  # what is made from one block stays in the processor's cache
_BLOCKS_A_STEP = 16
_MOST_TEXT = 4 << 20  # so that very long URLs make a batch shorter, not larger


@dataclass
class Batch:
    """Rows, and the place in the log that follows them."""

    learnable: dict[str, Any] = field(default_factory=dict)
    failed: dict[str, Any] = field(default_factory=dict)
    partial: dict[str, Any] = field(default_factory=dict)
    position: int = 0
    tail: str = ""
    first_time: float = float("inf")
    last_time: float = 0.0
    parsed: int = 0
    malformed: int = 0
    text: int = 0  # bytes

    # Between processes, one long string travels several times faster than a list of short ones.
    def __getstate__(self) -> dict[str, Any]:
        packed = dict(self.learnable)
        if packed:
            packed["request_url"] = "\0".join(packed["request_url"])
        return vars(self) | {"learnable": packed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.learnable:
            self.learnable["request_url"] = self.learnable["request_url"].split("\0")


class Advanced(NamedTuple):
    """How far reading has come in the file as it lies on disk."""

    offset: int


class Ended(NamedTuple):
    malformed: int
    diagnosis: str


class Batcher:
    def __init__(
        self, cursor: Cursor, parser: Parser, own: OwnLines, forgotten: Forgotten, pseudonyms: Pseudonyms
    ) -> None:
        self._cursor, self._parser, self._own, self._pseudonyms = cursor, parser, own, pseudonyms
        self._forgotten = forgotten
        self._batch = Batch()
        self._malformed_counted = 0

    def read(self, size: int, *, finished: bool) -> Generator[Batch | Advanced | Ended, None, None]:
        """A batch ends with a block that parsed, so bad lines after it can wait for a mended log_format."""
        blocks = 0
        try:
            while (block := self._cursor.read_lines(_BLOCK)) is not None:
                self._add(block)
                if self._batch.parsed >= size or self._batch.text >= _MOST_TEXT:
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
        fields = self._parser.parse_fields(block)
        if not (times := sorted(fields["time"])):
            return
        batch = self._batch
        batch.position, batch.tail = self._cursor.position, self._cursor.tail
        batch.malformed += self._parser.malformed - self._malformed_counted
        self._malformed_counted = self._parser.malformed
        batch.parsed += len(times)
        batch.text += len(block)
        batch.first_time, batch.last_time = min(batch.first_time, times[0]), max(batch.last_time, times[-1])
        self._own.take_ours(fields)
        tables = split_by_table(self._forgotten.without(fields, self._pseudonyms), self._pseudonyms)
        for held, columns in zip((batch.learnable, batch.failed, batch.partial), tables, strict=True):
            for name, values in columns.items():
                held.setdefault(name, values[:0]).extend(values)

    def _take(self) -> Iterator[Batch]:
        if self._batch.parsed:
            batch, self._batch = self._batch, Batch()
            yield batch
