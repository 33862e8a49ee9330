"""Parses in a child process: a thread would stall the event loop, and could not be capped or stopped."""

import asyncio
import pickle
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from contextlib import suppress
from pathlib import Path

from prefetchd.documents.kinds import Format
from prefetchd.documents.links import MOST_SECONDS, BadDocument, Listing, Playlist
from prefetchd.documents.messages import Body

_PACKAGE_ROOT = Path(__file__).parents[2]  # so that the child runs this copy of the code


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

    async def read(self, kind: Format, url: str, body: Body, wanted: dict[str, str]) -> Listing | Playlist:
        """Raises BadDocument, or OSError if no process can be started."""
        async with self._turn:
            child, answer = await self._running(), None
            assert child.stdin and child.stdout
            try:
                async with asyncio.timeout(self._seconds):
                    child.stdin.write(pickle.dumps((kind, url, body, wanted)))
                    size = int.from_bytes(await child.stdout.readexactly(4))
                    answer = await child.stdout.readexactly(size)
            except TimeoutError:
                raise BadDocument(f"reading it takes more than {self._seconds:g} s") from None
            except EOFError:
                raise BadDocument("its reader failed") from None
            finally:
                if answer is None:
                    await self.stop()
        content: Listing | Playlist | BadDocument = pickle.loads(answer)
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
