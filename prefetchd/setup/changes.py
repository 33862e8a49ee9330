"""Writes files so that all of them can be put back."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self


class File(NamedTuple):
    content: bytes
    mode: int = 0o644
    owner: tuple[int, int] | None = None  # user and group


class Changes:
    """If the `with` block fails, every file and folder is as it was before."""

    def __init__(self) -> None:
        self._undo: list[Callable[[], object]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self.undo()

    def write(self, path: Path, file: File) -> None:
        self._make_folder(path.parent)
        before = _read(path)
        _replace(path, file)
        self._undo.append(lambda: _replace(path, before) if before else path.unlink())

    def undo(self) -> None:
        while self._undo:
            with suppress(OSError):  # one file that is stuck must not keep the others from going back
                self._undo.pop()()

    def _make_folder(self, path: Path) -> None:
        if not path.is_dir():
            self._make_folder(path.parent)
            path.mkdir()
            path.chmod(0o755)
            self._undo.append(path.rmdir)


def _read(path: Path) -> File | None:
    with suppress(FileNotFoundError):
        status = path.stat()
        return File(path.read_bytes(), status.st_mode & 0o7777, (status.st_uid, status.st_gid))
    return None


def _replace(path: Path, file: File) -> None:
    """The draft is private until it is whole, and a link at `path` is replaced rather than followed."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as output:
            output.write(file.content)
            if file.owner and os.geteuid() == 0:
                os.fchown(descriptor, *file.owner)
            os.fchmod(descriptor, file.mode)
        Path(draft).replace(path)
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise
