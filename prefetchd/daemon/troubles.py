"""Faults that last: each is said once when it begins, and once when it ends."""

import logging
import threading
from enum import StrEnum

log = logging.getLogger(__name__)


class Part(StrEnum):
    LOG = "log"
    FORMAT = "format"
    PROXY = "proxy"
    DATABASE = "database"
    STATE = "state"


class Troubles:
    """Several workers can depend on one part. It has recovered when all who complained say so."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._messages: dict[Part, str] = {}
        self._sufferers: set[tuple[Part, str]] = set()

    @property
    def current(self) -> dict[Part, str]:
        with self._lock:
            return dict(self._messages)

    def began(self, part: Part, message: str, who: str = "") -> None:
        with self._lock:
            self._sufferers.add((part, who))
            if part not in self._messages:
                self._messages[part] = message
                log.warning("%s", message)

    def ended(self, part: Part, who: str = "") -> None:
        if (part, who) in self._sufferers:
            with self._lock:
                self._sufferers.discard((part, who))
                if all(other is not part for other, _ in self._sufferers):
                    self._messages.pop(part, None)
                    log.info("recovered: %s", part)
