"""The daemon's record of recent requests, which `prefetchd explain` reads. It is browsing history.

Each file holds lines of JSON, and is named after a label and the time of its first request. The label
stands for the database's era and the client key, so a file is deleted once a client has been forgotten or
the key has changed. Files are also deleted, oldest first, by age and by size.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from prefetchd.config import Settings
from prefetchd.files import append_private
from prefetchd.state.directory import Kind, StateDir

LONGEST_KEPT = 7 * 86400.0
MOST_BYTES = 16 << 20
_FILES = 16  # that the record is spread over when it is full


class RecentRequest(NamedTuple):
    time: float  # when it ended
    seconds: float
    address: str  # as the history stores it, and so is `user`
    user: str | None
    url: str  # with no text after its "?"
    size: int
    source: str | None  # of the prefetch that served it
    cause: str | None  # None for a hit
    detail: str
    seconds_waited: float
    seconds_saved: float


def label_of(era: str, key_check: str) -> str:
    return hashlib.sha256(f"{Kind.REQUESTS.version} {era} {key_check}".encode()).hexdigest()[:12]


class RecentRequests:
    def __init__(self, settings: Settings) -> None:
        self._state = StateDir(settings)
        self._kept_for = min(settings.mining.history or LONGEST_KEPT, LONGEST_KEPT)

    def append(self, requests: list[RecentRequest], label: str, now: float) -> None:
        files = [path for path in self._files() if path.name.startswith(label)]
        path = files[-1] if files else None
        if not path or _size(path) > MOST_BYTES / _FILES or _began(path) < now - self._kept_for / _FILES:
            path = self._state.prepared(Kind.REQUESTS) / f"{label}-{requests[0].time * 1000:015.0f}"
        # Each line begins with its break, so that one cut short by a crash spoils no other.
        append_private(path, "".join(f"\n{json.dumps(request)}" for request in requests).encode())

    def prune(self, label: str, now: float) -> None:
        room = MOST_BYTES
        for path in reversed(self._files()):
            room -= _size(path)
            if room < 0 or not path.name.startswith(label) or _began(path) < now - self._kept_for:
                path.unlink(missing_ok=True)

    def read(self, now: float, containing: Iterable[str] = ("",)) -> Iterator[RecentRequest]:
        """Oldest first. Lines that hold none of the texts are passed over unparsed."""
        wanted = [json.dumps(text)[1:-1] for text in containing]
        for path in self._files():
            with suppress(FileNotFoundError), path.open(errors="replace") as file:
                for line in (line for line in file if any(text in line for text in wanted)):
                    with suppress(ValueError, TypeError):
                        if (request := RecentRequest(*json.loads(line))).time >= now - self._kept_for:
                            yield request

    def _files(self) -> list[Path]:
        """Oldest first."""
        try:
            paths = list(self._state.path(Kind.REQUESTS).iterdir())
        except FileNotFoundError:
            return []
        return sorted(paths, key=_began)


def _began(path: Path) -> float:
    stamp = path.name.rpartition("-")[2]
    return int(stamp) / 1000 if stamp.isdecimal() else 0.0


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
