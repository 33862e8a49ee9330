"""Runs a generator or a function on another core."""

import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import TypeVar, cast

from prefetchd.model import PrefetchdError

T = TypeVar("T")

_AHEAD = 16  # items that may wait, so that a slow moment on one side does not stall the other


def in_child(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items and exceptions, made in a forked process that must touch no database connection."""
    receiver, sender = Pipe(duplex=True)
    if not (child := os.fork()):
        try:
            receiver.close()
            _produce(items, sender)
        finally:
            os._exit(0)
    sender.close()
    try:
        while True:
            try:
                failure, item = pickle.loads(receiver.recv_bytes())
            except (EOFError, OSError):
                raise PrefetchdError("a process that shared the training was killed") from None
            if isinstance(failure, StopIteration):
                return
            if failure:
                raise failure
            yield item
    finally:
        receiver.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


@contextmanager
def meanwhile(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Starts `work` as `in_child` would, and gives a function that waits for its result."""

    def begun_and_done() -> Iterator[T | None]:
        yield None
        yield work()

    with closing(in_child(begun_and_done())) as steps:
        next(steps)
        yield lambda: cast(T, next(steps))


def _produce(items: Iterator[T], sender: Connection) -> None:
    waiting: queue.Queue[bytes] = queue.Queue(_AHEAD)

    def send() -> None:
        try:
            while True:
                sender.send_bytes(waiting.get())
        finally:
            os._exit(0)  # the parent has gone

    threading.Thread(target=send).start()
    try:
        while True:
            waiting.put(pickle.dumps((None, next(items))))
    except Exception as failure:
        waiting.put(pickle.dumps((failure, None)))
    sender.poll(None)  # until the parent has taken it all
