"""What a daemon keeps across restarts, in files, since the database may be away."""

import hashlib
import json
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from prefetchd.config import Settings
from prefetchd.files import Busy, locked, private_directory, replacing

_FORMAT = 1


class Saved:
    """One log's daemon has one folder."""

    def __init__(self, settings: Settings) -> None:
        self._log = settings.squid.access_log.resolve()
        self._name = hashlib.sha256(bytes(self._log)).hexdigest()[:16]
        self.directory = settings.state_dir / f"daemon-{self._name}"

    @contextmanager
    def only_daemon(self) -> Iterator[None]:
        busy = f"{self._log}: another prefetchd daemon is already following this log"
        with ExitStack() as stack:
            if sys.platform == "linux":
                # An abstract socket's name also stops a daemon that has another database.
                claim = stack.enter_context(socket.socket(socket.AF_UNIX))
                try:
                    claim.bind(f"\0prefetchd-{self._name}")
                except OSError:
                    raise Busy(busy) from None
            stack.enter_context(locked(private_directory(self.directory) / "lock", busy=busy))
            yield

    def read(self, name: str) -> dict[str, Any]:
        """Empty if nothing was saved. Raises ValueError if the file is damaged or from a later release."""
        try:
            data = json.loads(self._path(name).read_bytes())
        except FileNotFoundError:
            return {}
        if not isinstance(data, dict) or data.pop("format", None) != _FORMAT:
            raise ValueError("unknown format")
        return data

    def write(self, name: str, data: dict[str, Any]) -> None:
        with replacing(self._path(name)) as file:
            file.write(json.dumps({"format": _FORMAT, **data}).encode())

    def set_aside(self, name: str) -> Path:
        return self._path(name).replace(self._path(name).with_suffix(".unreadable"))

    def _path(self, name: str) -> Path:
        return self.directory / f"{name}.json"
