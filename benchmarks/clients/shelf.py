"""What is slow to make is kept outside the checkout, under a key of all that it depends on."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
SHELF = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "prefetchd-benchmarks"


class BenchmarkError(Exception):
    pass


def say(text):
    print(text, file=sys.stderr, flush=True)


def digest(data):
    return hashlib.sha256(data).hexdigest()


def key_of(*inputs):
    return digest(repr(inputs).encode())[:12]


def shelved(name, inputs, make):
    """The folder that `make(folder)` filled, now or in an earlier run with the same `inputs`."""
    folder = SHELF / f"{name}-{key_of(inputs)}"
    SHELF.mkdir(parents=True, exist_ok=True)
    with Path(f"{folder}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / ".whole").exists():
            say(f"Making {folder}")
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            make(folder)
            (folder / ".whole").touch()
    return folder


def run(*command, **options):
    """The output of a command that must succeed."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    if done.returncode:
        raise BenchmarkError(f"{' '.join(words)} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout
