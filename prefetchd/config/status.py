"""The [status] and [logging] sections."""

from typing import Literal

from prefetchd.config.units import Section, setting


class StatusSettings(Section):
    """The read-only status page and metrics."""

    listen: str = setting("127.0.0.1:9315", 'Address and port, or "off".')


class LoggingSettings(Section):
    """The daemon's own messages, on standard error."""

    level: Literal["debug", "info", "warning", "error"] = setting("info", '"debug" names each prefetch.')
    format: Literal["text", "json"] = setting("text", '"text" suits a terminal and journald.')
