"""A log's rotated files, and the descriptors that keep a renamed one readable."""

import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_ROTATED_SUFFIX = r"(?:[.-]\d[\d._-]*(?:\.backup)?)?(?:\.(?:gz|bz2|xz|zst))?"
_MOST_HELD = 8
_DELETED_IDLE = 10  # seconds after which a deleted file is let go, so that its disk space is freed


def is_rotated(path: Path, log: Path) -> bool:
    """As Squid and logrotate name them: .0, .1.gz, -20240131.xz."""
    return path != log and re.fullmatch(re.escape(str(log)) + _ROTATED_SUFFIX, str(path)) is not None


def rotated_files(log: Path) -> list[Path]:
    """Oldest first."""
    found = []
    for path in log.parent.iterdir():
        if is_rotated(path, log):
            with suppress(FileNotFoundError):
                found.append((path.stat().st_mtime, path))
    return [path for _, path in sorted(found)]


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


class HeldFiles:
    """Keeps open each file that has been at the log's path, since Squid goes on writing to a renamed one."""

    def __init__(self, log: Path) -> None:
        self._log = log
        self._files: dict[tuple[int, int], BinaryIO] = {}

    def files(self) -> list[BinaryIO]:
        """Oldest first."""
        return list(self._files.values())

    def refresh(self) -> None:
        """Raises OSError if the path is missing or unreadable."""
        if identity(self._log.stat()) not in self._files:
            file = self._log.open("rb", buffering=0)
            self._files[identity(os.fstat(file.fileno()))] = file
        while len(self._files) > _MOST_HELD:
            self._files.pop(next(iter(self._files))).close()

    def release_deleted(self) -> None:
        """Call this when all are read to their ends."""
        for key, file in list(self._files.items()):
            status = os.fstat(file.fileno())
            if not status.st_nlink and time.time() - status.st_mtime > _DELETED_IDLE:
                self._files.pop(key).close()
