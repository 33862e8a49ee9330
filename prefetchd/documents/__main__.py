"""The process in which documents are parsed. It answers questions from stdin until that closes."""

import pickle
import resource
import signal
import sys
from contextlib import suppress

from prefetchd.documents.links import MOST_MEMORY, MOST_SECONDS, BadDocument
from prefetchd.documents.readers import read


def serve() -> None:
    with suppress(ValueError, OSError):  # a lower limit is in force
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    while True:
        question = pickle.load(sys.stdin.buffer)
        signal.alarm(2 * int(MOST_SECONDS))  # ends us even if the parent, which keeps the time, is gone
        try:
            answer = pickle.dumps(read(*question))
        except BadDocument as error:
            answer = pickle.dumps(error)
        except MemoryError:
            answer = pickle.dumps(BadDocument(f"reading it takes more than {MOST_MEMORY >> 20} MB"))
        signal.alarm(0)
        del question
        sys.stdout.buffer.write(len(answer).to_bytes(4) + answer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    with suppress(EOFError):
        serve()
