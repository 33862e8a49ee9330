"""Private files, atomic writes and locks.

What root creates here goes to the owner of the folder, so that `sudo prefetchd ...` cannot lock the
service's user out of its own files.
"""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from prefetchd.model import PrefetchdError


class Busy(PrefetchdError):
    """Another process holds the lock."""


def private_directory(path: Path) -> Path:
    """Create `path` and its missing parents for this user alone: they describe people's browsing."""
    if not path.is_dir():
        private_directory(path.parent)
        try:
            path.mkdir(mode=0o700)
        except FileExistsError:
            if not path.is_dir():
                raise
        else:
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            _hand_over(descriptor, path.parent)
            os.close(descriptor)
    return path


def open_private(path: Path, flags: int = os.O_RDWR, *, like: Path | None = None) -> int:
    """Creates it if need be. `like` names a file whose owner counts in place of the folder's."""
    with suppress(FileNotFoundError):
        return os.open(path, flags)
    try:
        descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:  # a link, or another process was quicker: not ours to hand over
        return os.open(path, flags | os.O_CREAT, 0o600)
    _hand_over(descriptor, like or path.parent)
    return descriptor


def _hand_over(descriptor: int, like: Path) -> None:
    if os.geteuid() == 0:
        with suppress(OSError):  # a root without the power to, as in some containers
            if (model := like.stat()).st_uid != 0:
                os.fchown(descriptor, model.st_uid, model.st_gid)


def append_private(path: Path, data: bytes) -> int:
    """Add to a journal, and give its new length."""
    descriptor = open_private(path, os.O_WRONLY | os.O_APPEND)
    try:
        os.write(descriptor, data)
        return os.lseek(descriptor, 0, os.SEEK_CUR)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a private file that appears under `path` whole or not at all."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            _hand_over(descriptor, path.parent)
            yield file
        Path(draft).replace(path)
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise


@contextmanager
def locked(path: Path, *, busy: str | None = None, like: Path | None = None) -> Iterator[None]:
    """Hold a lock that dies with the process. Waits for it, unless `busy` gives a message to fail with."""
    descriptor = open_private(path, like=like)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (fcntl.LOCK_NB if busy else 0))
        except BlockingIOError:
            raise Busy(busy) from None
        yield
    finally:
        os.close(descriptor)
