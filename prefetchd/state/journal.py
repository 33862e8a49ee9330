"""The journal of our own requests, by which their log lines are known."""

import os
import struct
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from xxhash import xxh3_64_intdigest

from prefetchd.config import Settings
from prefetchd.files import append_private, private_directory
from prefetchd.state.directory import Kind, StateDir

# When it was sent, the hash of its URL, and the hash of its line or 0. A record never straddles a disk block.
RECORD = struct.Struct("<dQQ8x")
FILE_SECONDS = 300


class Journal:
    """A file for each source address and five minutes. It needs no database, and survives kill -9."""

    def __init__(self, settings: Settings) -> None:
        self.directory = StateDir(settings).path(Kind.JOURNAL)
        self._unwritten: deque[tuple[str, int, bytes]] = deque(maxlen=20_000)

    def note_sent(self, address: str, method: str, url: str) -> None:
        self.append(address, time.time(), key_of(method, url), 0)

    def append(self, address: str, sent: float, url_key: int, line_key: int) -> None:
        entry = address, int(sent // FILE_SECONDS), RECORD.pack(sent, url_key, line_key)
        try:
            self._write(*entry)
        except OSError:
            # On a full disk the records wait in memory, where this process still sees them.
            self._unwritten.append(entry)
        else:
            if self._unwritten:
                self._catch_up()

    def _catch_up(self) -> None:
        with suppress(OSError, IndexError):
            while True:
                self._write(*(entry := self._unwritten[0]))
                with suppress(ValueError):
                    self._unwritten.remove(entry)

    def addresses(self) -> set[str]:
        found = {address for address, _, _ in self._unwritten.copy()}
        with suppress(FileNotFoundError):
            found.update(os.listdir(self.directory))  # noqa: PTH208 (called for every batch)
        return found

    def read(self, address: str, period: int, offset: int) -> tuple[bytes, int]:
        """The records from `offset` on, and the next offset. A record may come more than once."""
        data = b""
        with suppress(FileNotFoundError, NotADirectoryError), self._path(address, period).open("rb") as file:
            file.seek(offset)
            data = file.read()
        data = data[: len(data) - len(data) % RECORD.size]
        waiting = (record for a, p, record in self._unwritten.copy() if (a, p) == (address, period))
        return data + b"".join(waiting), offset + len(data)

    def prune(self, older_than: float) -> None:
        for path in self.directory.glob("*/*"):
            if path.name.isdigit() and int(path.name) + FILE_SECONDS < older_than:
                path.unlink(missing_ok=True)

    def _path(self, address: str, period: int) -> Path:
        return self.directory / address / str(period * FILE_SECONDS)

    def _write(self, address: str, period: int, record: bytes) -> None:
        path = self._path(address, period)
        try:
            append_private(path, record)
        except FileNotFoundError:
            private_directory(path.parent)
            append_private(path, record)


def key_of(method: str, url: str) -> int:
    # Squid may strip the query from the line.
    return xxh3_64_intdigest("".join((method, *url.partition("?")[:2])).encode())
