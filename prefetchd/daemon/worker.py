"""Blocking work that repeats, kept off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress


class Worker:
    """Calls `step` on a thread of its own, `pause` apart, and once more when it is told to stop.

    The thread is a daemon thread, so a database that hangs cannot hold up the exit.
    """

    def __init__(self, name: str, step: Callable[[], None], pause: float) -> None:
        self.stepped = asyncio.Event()
        self._name, self._step, self._pause = name, step, pause
        self._wake = threading.Event()
        self._stopping = False

    async def run(self) -> None:
        """Ends after `stop`, or with whatever `step` raised."""
        loop = asyncio.get_running_loop()
        failure: list[BaseException] = []
        ended = asyncio.Event()

        def tell(event: asyncio.Event) -> None:
            if not event.is_set():
                with suppress(RuntimeError):  # the loop has closed
                    loop.call_soon_threadsafe(event.set)

        def repeat() -> None:
            try:
                while True:
                    last = self._stopping
                    self._step()
                    tell(self.stepped)
                    if last:
                        break
                    self._wake.wait(self._pause)
                    self._wake.clear()
            except BaseException as error:
                failure.append(error)
            tell(ended)

        threading.Thread(target=repeat, name=self._name, daemon=True).start()
        await ended.wait()
        if failure:
            raise failure[0]

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()
