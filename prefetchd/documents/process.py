"""Parses in a child process: a thread would stall the event loop, and could not be capped or stopped."""

import asyncio
import pickle
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import AsyncIterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefetchd.documents.limits import MOST_SECONDS
from prefetchd.documents.messages import Body, Read
from prefetchd.parsing.links import BadDocument

_PIECE = 1 << 18
_PACKAGE_ROOT = Path(__file__).parents[2]  # so that the child runs this copy of the code


class ReaderDied(BadDocument):
    """The child ended before it answered: at its memory limit, or because it was killed."""


class ReaderProcess:
    """One document at a time. A child that dies or overruns is replaced."""

    def __init__(self, seconds: float = MOST_SECONDS) -> None:
        self._seconds = seconds
        self._child: Process | None = None
        self._turn = asyncio.Lock()

    async def start(self) -> None:
        """Spares the first document the wait."""
        async with self._turn:
            await self._running()

    async def read(self, command: Read, body: Body, rest: AsyncIterable[bytes] | None = None) -> Any:
        """The body may go on in `rest`. Raises BadDocument, or OSError if no process can be started."""
        question = command._replace(wanted=dict(command.wanted)), body.content_encoding, self._seconds
        async with self._turn:
            child, answer = await self._running(), None
            assert child.stdin and child.stdout
            try:
                async with asyncio.timeout(self._seconds):
                    await _send(child.stdin, pickle.dumps(question))
                    for start in range(0, len(body.data), _PIECE):
                        await _send(child.stdin, body.data[start : start + _PIECE])
                    if rest:
                        async for piece in rest:
                            await _send(child.stdin, piece)
                    await _send(child.stdin, b"")
                    size = int.from_bytes(await child.stdout.readexactly(4))
                    answer = await child.stdout.readexactly(size)
            except TimeoutError:
                raise BadDocument(f"reading it takes more than {self._seconds:g} s") from None
            except (EOFError, BrokenPipeError, ConnectionResetError):
                raise ReaderDied("its reader failed") from None
            finally:
                if answer is None:
                    await self.stop()
        content = pickle.loads(answer)
        if isinstance(content, BadDocument):
            raise content
        return content

    async def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            with suppress(ProcessLookupError):
                child.kill()
            await child.communicate()

    async def _running(self) -> Process:
        if not self._child or self._child.returncode is not None:
            # A traceback could quote a token. Its own session keeps Ctrl-C and SIGHUP for the parent.
            self._child = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "prefetchd.documents"),
                stdin=PIPE,
                stdout=PIPE,
                stderr=DEVNULL,
                cwd=_PACKAGE_ROOT,
                start_new_session=True,
            )
        return self._child


async def _send(pipe: asyncio.StreamWriter, message: bytes) -> None:
    pipe.write(len(message).to_bytes(4) + message)
    await pipe.drain()
