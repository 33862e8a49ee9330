"""Failures that last: each is said once when it begins, and once when it ends. Users see "troubles"."""

import logging
import threading
from enum import StrEnum

log = logging.getLogger(__name__)


class Component(StrEnum):
    LOG = "log"
    FORMAT = "format"
    PROXY = "proxy"
    VARIANT = "variant"
    DATABASE = "database"
    STATE = "state"
    CLOCK = "clock"


class Health:
    """Several workers can depend on one component. It has recovered when all who reported it say so."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._messages: dict[Component, str] = {}
        self._reports: set[tuple[Component, str]] = set()

    @property
    def failures(self) -> dict[Component, str]:
        with self._lock:
            return dict(self._messages)

    def failed(self, component: Component, message: str, reporter: str = "") -> None:
        with self._lock:
            self._reports.add((component, reporter))
            if component not in self._messages:
                self._messages[component] = message
                log.warning("%s", message)

    def recovered(self, component: Component, reporter: str = "") -> None:
        if (component, reporter) in self._reports:
            with self._lock:
                self._reports.discard((component, reporter))
                if all(other is not component for other, _ in self._reports):
                    self._messages.pop(component, None)
                    log.info("recovered: %s", component)
