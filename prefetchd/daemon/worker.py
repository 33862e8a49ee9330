"""Blocking work that repeats, kept off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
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
        ended: Future[None] = Future()
        ended.set_running_or_notify_cancel()

        def repeat() -> None:
            try:
                last = False
                while not last:
                    last = self._stopping
                    self._step()
                    with suppress(RuntimeError):  # the loop has closed
                        loop.call_soon_threadsafe(self.stepped.set)
                    self._wake.wait(0 if last else self._pause)
                    self._wake.clear()
                ended.set_result(None)
            except BaseException as error:
                ended.set_exception(error)

        threading.Thread(target=repeat, name=self._name, daemon=True).start()
        await asyncio.wrap_future(ended)

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()
