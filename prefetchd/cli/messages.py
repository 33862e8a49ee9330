"""The daemon's messages: one line each, for a terminal, journald or a log shipper."""

import json
import logging
import os
import sys
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from prefetchd.cli.common import printable

if TYPE_CHECKING:
    from prefetchd.config.status import LoggingSettings

_SYSLOG_PRIORITY = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


class _LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        stream = os.fstat(sys.stderr.fileno())
        self._to_journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"

    def format(self, record: logging.LogRecord) -> str:
        message, level = super().format(record), record.levelname.lower()
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        if self._as_json:
            return json.dumps({"time": time, "level": level, "message": message})
        # journald adds the time itself, and reads the level from this prefix.
        prefix = f"<{_SYSLOG_PRIORITY[record.levelname]}>" if self._to_journal else f"{time} {level} "
        return prefix + printable(message)


def send_to_stderr(settings: "LoggingSettings") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_LineFormatter(settings.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("prefetchd").setLevel(settings.level.upper())
