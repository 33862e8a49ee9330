"""The journal of our own requests, by which their log lines are known.

A request takes two records, one when it is sent and one when it claims its line. After an hour the pair
shrinks to four bytes in a file of digests, which is all that a later reader needs to know the line again.
"""

import struct
import time
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path

from xxhash import xxh3_64_intdigest

from prefetchd.config import Settings
from prefetchd.files import append_private, private_directory, replacing
from prefetchd.state.directory import Kind, StateDir

# When it was sent, the hash of its URL, and the hash of its line or 0. A record never straddles a disk block.
RECORD = struct.Struct("<dQQ8x")
FILE_SECONDS = 300
MOST_BYTES = 256 << 20

_DIGEST = struct.Struct("<I")
_DIGESTS = ".lines"
_COMPACTED_AFTER = 3600
_BLOCK = 4096  # the least that a file takes on disk


class Journal:
    """A file for each source address and five minutes. It needs no database, and survives kill -9."""

    def __init__(self, settings: Settings) -> None:
        self.directory = StateDir(settings).path(Kind.JOURNAL)
        self._unwritten: deque[tuple[str, int, bytes]] = deque(maxlen=20_000)

    def note_sent(self, address: str, method: str, url: str) -> None:
        self.append(address, time.time(), key_of(method, url), 0)

    def append(self, address: str, sent: float, url_key: int, line_key: int) -> None:
        self._add((address, int(sent // FILE_SECONDS), RECORD.pack(sent, url_key, line_key)))

    def _add(self, entry: tuple[str, int, bytes]) -> None:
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
            found.update(folder.name for folder in self.directory.iterdir())
        return found

    def read(self, address: str, period: int, offset: int) -> tuple[bytes, int]:
        """The records from `offset` on, and the next offset. A record may come more than once."""
        data = b""
        with (
            suppress(FileNotFoundError, NotADirectoryError),
            self._path(address, period).open("rb") as file,
        ):
            file.seek(offset)
            data = file.read()
        data = data[: len(data) - len(data) % RECORD.size]
        waiting = (record for a, p, record in self._unwritten.copy() if (a, p) == (address, period))
        return data + b"".join(waiting), offset + len(data)

    def claimed(self, address: str, period: int) -> Counter[int]:
        """The `digest_of` each line that was claimed long ago. Call it after `read`, to miss none."""
        with suppress(FileNotFoundError, NotADirectoryError, struct.error):
            data = self._path(address, period, _DIGESTS).read_bytes()
            return Counter(digest for (digest,) in _DIGEST.iter_unpack(data))
        return Counter()

    def compacted_bytes(self, address: str, period: int) -> int:
        """Grows with each compaction, after which the offsets that `read` gave no longer hold."""
        with suppress(FileNotFoundError, NotADirectoryError):
            return self._path(address, period, _DIGESTS).stat().st_size
        return 0

    def prune(self, older_than: float) -> None:
        """Compact what has settled, and delete what is too old or, oldest first, beyond MOST_BYTES."""
        paths = self.directory.glob("*/*")
        periods = {
            (int(path.stem) // FILE_SECONDS, path.parent.name) for path in paths if path.stem.isdigit()
        }
        room = MOST_BYTES
        for period, address in sorted(periods, reverse=True):
            records, end = self._path(address, period), (period + 1) * FILE_SECONDS
            if end >= older_than and room > 0 and end < time.time() - _COMPACTED_AFTER:
                with suppress(OSError):  # on a full disk, the deletions must still go on
                    self._compact(address, period)
            for path in (records, records.with_suffix(_DIGESTS)):
                with suppress(FileNotFoundError):
                    room -= max(_BLOCK, path.stat().st_size)
                    if end < older_than or room < 0:
                        path.unlink()

    def _compact(self, address: str, period: int) -> None:
        path, claims = self._path(address, period), dict[tuple[float, int], int]()
        for sent, url_key, line_key in RECORD.iter_unpack(self.read(address, period, 0)[0]):
            claims[sent, url_key] = claims.get((sent, url_key)) or line_key
        if not any(claims.values()):
            return
        digests = self.claimed(address, period)
        digests |= Counter(
            digest_of(url_key, line_key) for (_, url_key), line_key in claims.items() if line_key
        )
        with replacing(path.with_suffix(_DIGESTS)) as file:
            file.writelines(map(_DIGEST.pack, digests.elements()))
        # A request whose line nobody has read yet may still claim it.
        if unclaimed := [RECORD.pack(*request, 0) for request, line_key in claims.items() if not line_key]:
            with replacing(path) as file:
                file.writelines(unclaimed)
        else:
            path.unlink()

    def _path(self, address: str, period: int, suffix: str = "") -> Path:
        return self.directory.joinpath(address, f"{period * FILE_SECONDS}{suffix}")

    def _write(self, address: str, period: int, records: bytes) -> None:
        path = self._path(address, period)
        try:
            append_private(path, records)
        except FileNotFoundError:
            private_directory(path.parent)
            append_private(path, records)


def digest_of(url_key: int, line_key: int) -> int:
    return (url_key ^ line_key) >> 32


def key_of(method: str, url: str) -> int:
    # Squid may strip the query from the line.
    return xxh3_64_intdigest("".join((method, *url.partition("?")[:2])).encode())
