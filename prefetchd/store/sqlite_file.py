"""The SQLite file as a file: whether it is still the one we opened, and room for it on a full disk."""

import errno
import os
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from prefetchd.files import open_private

WORKING_ROOM = 1 << 20  # for the write-ahead log of one small deletion
_SETTLING = 2  # seconds for which a new file must not change, since a restore may still be copying it


class Replacement:
    """Notices when another file, or none, takes the database's place."""

    def __init__(self, path: Path, close: Callable[[], None]) -> None:
        self._path, self._close = path, close
        self._opened: dict[Path, tuple[int, int] | None] = {}
        self._seen: object = None  # of the new file, while it settles
        self._changed_at = 0.0
        self._lock = threading.Lock()

    def note_opened(self) -> None:
        paths = (self._path.with_name(self._path.name + suffix) for suffix in ("", "-wal", "-shm"))
        self._opened = {path: _identity(path) for path in paths}

    def under_way(self) -> bool:
        """Closes the old file, and is true until the new one has settled."""
        with self._lock:
            if self._opened and _identity(self._path) != self._opened[self._path]:
                # SQLite would apply the old file's write-ahead log to the new one, and ruin it.
                for path, identity in self._opened.items():
                    if _identity(path) == identity:
                        path.unlink(missing_ok=True)
                self._opened = {}
                self._close()
            elif self._seen is None:
                return False
            if (seen := (_identity(self._path), _size(self._path))) != self._seen:
                self._seen, self._changed_at = seen, time.monotonic()
            elif time.monotonic() - self._changed_at >= _SETTLING:
                self._seen = None
            return self._seen is not None


class Reserve:
    """A file beside the database that holds room, since even a deletion must be written down first."""

    def __init__(self, database: Path) -> None:
        self._database, self._path = database, database.with_name(f"{database.name}.reserve")

    def free_bytes(self) -> int:
        return shutil.disk_usage(self._database.parent).free

    def hold(self, database_bytes: int) -> bool:
        """Room for a deletion, and for a checkpoint to grow the file this large. False on a full disk."""
        try:
            self._resize(WORKING_ROOM + max(0, database_bytes - _size(self._database)))
        except OSError as error:
            return error.errno not in (errno.ENOSPC, errno.EDQUOT)  # a reserve is not worth another failure
        return True

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def _resize(self, size: int) -> None:
        if size == _size(self._path):
            return
        descriptor = open_private(self._path, os.O_RDWR | os.O_NOFOLLOW, like=self._database)
        with os.fdopen(descriptor, "r+b") as file:
            if size <= (held := file.seek(0, os.SEEK_END)):
                file.truncate(size)
            elif hasattr(os, "posix_fallocate"):
                os.posix_fallocate(descriptor, held, size - held)
            else:
                file.write(bytes(size - held))


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
