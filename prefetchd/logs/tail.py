"""Follows a log's newest lines, for prediction. Storing has a reader of its own, which misses nothing."""

import asyncio
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

import aiofiles
from aiofiles.threadpool.binary import AsyncFileIO

from prefetchd.logs.rotation import identity
from prefetchd.logs.streams import LineBuffer

_BLOCK = 64 << 10
_JUST_WRITTEN = 2 * _BLOCK
_HEAD = 64
_FAR_BEHIND = 32 << 20
_RENAMED_IDLE = 60  # seconds for which a renamed file is still watched after its last line
_MOST_FILES = 4
_POLL, _POLL_WITH_INOTIFY = 0.05, 1.0


class _FollowedFile:
    def __init__(self, handle: AsyncFileIO) -> None:
        self.handle = handle
        self.identity = identity(os.fstat(handle.fileno()))
        self.active_at = time.monotonic()
        self.offset = 0
        self.behind = 0
        self._head = b""
        self._lines = LineBuffer()
        self._mid_line = False

    async def skip_to_end(self) -> None:
        size = os.fstat(self.handle.fileno()).st_size
        first = max(0, size - _BLOCK)
        line_start = os.pread(self.handle.fileno(), size - first, first).rfind(b"\n") + 1
        await self._restart(first + line_start)
        self._mid_line = bool(first) and not line_start

    async def read(self) -> bytes | None:
        """The next whole lines, or None at the end."""
        size = os.fstat(self.handle.fileno()).st_size
        if size < self.offset or os.pread(self.handle.fileno(), len(self._head), 0) != self._head:
            await self._restart(0)
        elif size - self.offset > _FAR_BEHIND:
            await self.skip_to_end()
        self.behind = max(0, size - self.offset)
        if not self.behind or not (data := self._read_at_once() or await self.handle.read(_BLOCK)):
            return None
        if self.offset < _HEAD:
            self._head = self._head[: self.offset] + data[: _HEAD - self.offset]
        self.offset += len(data)
        self.behind = max(0, size - self.offset)
        self.active_at = time.monotonic()
        if self._mid_line:
            _, newline, data = data.partition(b"\n")
            self._mid_line = not newline
        return self._lines.feed(data)

    def _read_at_once(self) -> bytes:
        """New lines that are in memory, where handing the read to a thread would be most of the delay."""
        if self.behind <= _JUST_WRITTEN and sys.platform == "linux":
            buffer = bytearray(min(self.behind, _BLOCK))
            with suppress(OSError):  # it would have to wait, or this file system cannot tell
                return bytes(buffer[: os.preadv(self.handle.fileno(), [buffer], -1, os.RWF_NOWAIT)])
        return b""

    async def _restart(self, offset: int) -> None:
        self.offset = await self.handle.seek(offset)
        self._head = os.pread(self.handle.fileno(), min(offset, _HEAD), 0)
        self._lines, self._mid_line = LineBuffer(), False


class Tail:
    """Starts at the end of the log. `error` is why the path cannot be read now, if it cannot."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.error: OSError | None = None
        self._files: list[_FollowedFile] = []
        self._changes = _Changes(path)

    async def __aenter__(self) -> Self:
        await self._follow_path()
        for file in self._files:
            await file.skip_to_end()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._changes.close()
        for file in self._files:
            await file.handle.close()

    @property
    def bytes_behind(self) -> int:
        return sum(file.behind for file in self._files)

    async def lines(self) -> bytes:
        """Wait for more whole lines."""
        while True:
            self._changes.forget()
            await self._follow_path()
            blocks = []
            for file in self._files:
                try:
                    blocks.append(await file.read())
                except OSError as error:
                    self.error = error
            if lines := b"".join(filter(None, blocks)):
                return lines
            if all(block is None for block in blocks):
                await self._changes.wait()

    async def _follow_path(self) -> None:
        try:
            current = identity(self.path.stat())
            if all(file.identity != current for file in self._files):
                for file in self._files[-1:]:
                    file.active_at = time.monotonic()
                self._files.append(_FollowedFile(await aiofiles.open(self.path, "rb", buffering=0)))
                self._changes.watch()
            self.error = None
        except OSError as error:
            self.error = error
            return
        for file in self._files[:-1]:
            idle = time.monotonic() - file.active_at > _RENAMED_IDLE and file.identity != current
            if idle or len(self._files) > _MOST_FILES:
                self._files.remove(file)
                await file.handle.close()


class _Changes:
    """Wakes when the log may have changed: by inotify, and by the clock where that is missing or silent."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._changed = asyncio.Event()
        self._inotify = None
        self._watching = self._listening = False
        if sys.platform == "linux":
            from asyncinotify import Inotify

            with suppress(OSError):
                self._inotify = Inotify()

    def watch(self) -> None:
        if self._inotify:
            from asyncinotify import Mask

            self._watching = False
            with suppress(OSError):
                # The file's own watch follows it through a rename; the directory's sees its successor.
                self._inotify.add_watch(self._path, Mask.MODIFY)
                self._inotify.add_watch(self._path.parent, Mask.CREATE | Mask.MOVED_TO | Mask.ATTRIB)
                self._watching = True

    def forget(self) -> None:
        self._changed.clear()

    async def wait(self) -> None:
        pause = _POLL_WITH_INOTIFY if self._watching else _POLL
        loop = asyncio.get_running_loop()
        if self._inotify and not self._listening:
            loop.add_reader(self._inotify.fd, self._drain, self._inotify.fd)
            self._listening = True
        timer = loop.call_later(pause, self._changed.set)
        try:
            await self._changed.wait()
        finally:
            timer.cancel()

    def close(self) -> None:
        if self._inotify:
            asyncio.get_running_loop().remove_reader(self._inotify.fd)
            self._inotify.close()

    def _drain(self, descriptor: int) -> None:
        if self._changed.is_set():
            # The reader is busy, and need not hear of each write until it waits again.
            self._listening = not asyncio.get_running_loop().remove_reader(descriptor)
        # Any event means "look again", so none is decoded.
        with suppress(BlockingIOError):
            os.read(descriptor, 1 << 16)
        self._changed.set()
