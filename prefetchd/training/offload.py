"""Runs a generator on another core. Parsing a large log there takes a quarter off `train`."""

import multiprocessing
import os
import pickle
import queue
import signal
import threading
from collections.abc import Generator, Iterator
from multiprocessing.connection import Connection
from typing import TypeVar

from prefetchd.model import PrefetchdError

T = TypeVar("T")

_AHEAD = 16  # items that may wait, so that a slow moment on one side does not stall the other


def in_child(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items and exceptions, made in a forked process.

    It must touch no database connection, and finds `sys.stdin` closed.
    """
    receiver, sender = multiprocessing.Pipe()  # a socket, which takes larger pieces than a pipe
    child = multiprocessing.get_context("fork").Process(
        target=_produce, args=(items, receiver, sender), daemon=True
    )
    child.start()
    sender.close()
    try:
        while True:
            try:
                failure, item = receiver.recv()
            except (EOFError, OSError):
                raise PrefetchdError("a process that shared the training was killed") from None
            if isinstance(failure, StopIteration):
                return
            if failure:
                raise failure
            yield item
    finally:
        child.kill()
        child.join()
        receiver.close()


def _produce(items: Iterator[T], receiver: Connection, sender: Connection) -> None:
    receiver.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    waiting: queue.Queue[bytes] = queue.Queue(_AHEAD)

    def send() -> None:
        try:
            for message in iter(waiting.get, b""):
                sender.send_bytes(message)
        finally:
            os._exit(0)  # also if the parent has gone, whose locks would stay held

    (sending := threading.Thread(target=send)).start()
    try:
        while True:
            waiting.put(pickle.dumps((None, next(items))))
    except Exception as failure:
        waiting.put(pickle.dumps((failure, None)))
    waiting.put(b"")
    sending.join()
