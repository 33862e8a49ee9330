"""The process in which documents are parsed. It answers questions from stdin until that closes.

Both ways, a message is its length and its bytes. A body follows its question in pieces, the last empty.
"""

import pickle
import resource
import signal
import sys
from collections import deque
from contextlib import suppress

from prefetchd.documents.limits import MOST_MEMORY
from prefetchd.documents.readers import read
from prefetchd.parsing.links import BadDocument


def serve() -> None:
    with suppress(ValueError, OSError):  # a lower limit is in force
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    while question := _message():
        command, content_encoding, seconds = pickle.loads(question)
        signal.alarm(2 * int(seconds) + 1)  # ends us even if the parent, which keeps the time, is gone
        body = iter(_message, b"")
        try:
            answer = pickle.dumps(read(command, body, content_encoding))
        except BadDocument as error:
            answer = pickle.dumps(error)
        except MemoryError:
            answer = pickle.dumps(BadDocument(f"reading it takes more than {MOST_MEMORY >> 20} MB"))
        deque(body, maxlen=0)
        signal.alarm(0)
        sys.stdout.buffer.write(len(answer).to_bytes(4) + answer)
        sys.stdout.buffer.flush()


def _message() -> bytes:
    return sys.stdin.buffer.read(int.from_bytes(sys.stdin.buffer.read(4)))


if __name__ == "__main__":
    serve()
