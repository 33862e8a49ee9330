"""Every kind of file in `state_dir`: where it lies, and what `forget` does to it."""

import hashlib
import json
import shutil
from contextlib import AbstractContextManager
from enum import Enum
from pathlib import Path
from typing import Any

from prefetchd.config import Settings
from prefetchd.files import locked, private_directory, replacing


class Kind(Enum):
    """A path, the version of its format, and whether it is made from clients' requests.

    `{log}` stands for the followed log, which has a daemon of its own. A path that ends in / is a folder.
    """

    # The daemon's. These three are overwritten in place.
    COUNTERS = "daemon-{log}/totals.json", 1, False
    STATUS = "daemon-{log}/status.json", 1, False
    CHECKPOINT = "daemon-{log}/learned", 1, True  # what the sources have learned; its era is appended
    # Recent requests and the causes of their misses. Bounded by size and by age.
    REQUESTS = "daemon-{log}/requests/", 1, True
    # Hashes of our own requests, which no client made. Compacted, and pruned by age and by size.
    JOURNAL = "own/", 2, False
    # The query cache's index. Bounded by query.cache_size.
    QUERY = "query/", 1, True
    # The history by day, with its tallies, facts and chunks. Training prunes the days that the history lost.
    DAYS = "days/", 1, True
    # Emptied before and after each training run.
    SCRATCH = "scratch/", 1, True
    # Hashes of the URLs that Squid did not keep. Each hoard prunes those older than a week.
    HOARD = "hoard-lessons.json", 1, True

    def __init__(self, pattern: str, version: int, personal: bool) -> None:
        self.pattern, self.version, self.personal = pattern, version, personal


_LOCKS = {
    Kind.COUNTERS: "daemon-{log}/lock",
    Kind.QUERY: "query/lock",
    Kind.DAYS: "days/lock",
    Kind.HOARD: "hoard.lock",
}


class StateDir:
    def __init__(self, settings: Settings) -> None:
        self.root = settings.state_dir
        self.log_id = hashlib.sha256(bytes(settings.squid.access_log.resolve())).hexdigest()[:16]

    def path(self, kind: Kind) -> Path:
        """Creates nothing."""
        return self.root / kind.pattern.format(log=self.log_id)

    def prepared(self, kind: Kind) -> Path:
        """The path, once the folder that it is or that it lies in exists."""
        path = self.path(kind)
        private_directory(path if kind.pattern.endswith("/") else path.parent)
        return path

    def lock(self, kind: Kind, *, busy: str | None = None) -> AbstractContextManager[None]:
        """Waits for the lock, unless `busy` gives a message to fail with. QUERY is taken before DAYS."""
        self.prepared(kind)
        return locked(self.root / _LOCKS[kind].format(log=self.log_id), busy=busy)

    def read_json(self, kind: Kind) -> dict[str, Any]:
        """Empty if nothing was saved. Raises ValueError if the file is damaged or from a later release."""
        try:
            data = json.loads(self.path(kind).read_bytes())
        except FileNotFoundError:
            return {}
        if not isinstance(data, dict) or data.pop("format", None) != kind.version:
            raise ValueError("unknown format")
        return data

    def write_json(self, kind: Kind, data: dict[str, Any]) -> None:
        with replacing(self.path(kind)) as file:
            file.write(json.dumps({"format": kind.version, **data}).encode())

    def set_aside(self, kind: Kind) -> Path:
        return self.path(kind).replace(self.path(kind).with_suffix(".unreadable"))

    def erase(self, *kinds: Kind) -> None:
        """Delete the files of these kinds, or of all that are made from clients' requests."""
        with self.lock(Kind.QUERY), self.lock(Kind.DAYS):
            for kind in kinds or [kind for kind in Kind if kind.personal]:
                folder, _, name = kind.pattern.format(log="*").rpartition("/")
                # With the hidden drafts that a killed writer leaves.
                for path in list(self.root.glob(f"{folder or '.'}/{f'*{name}*' if name else '*'}")):
                    if path.is_dir():
                        shutil.rmtree(path)
                    elif path.name != "lock":
                        path.unlink(missing_ok=True)
