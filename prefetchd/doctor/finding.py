"""The result of one check."""

from enum import StrEnum
from typing import NamedTuple


class Level(StrEnum):
    OK = "ok"
    WARN = "warn"  # prefetchd runs, but does less than it could
    FAIL = "fail"
    SKIP = "skip"


class Finding(NamedTuple):
    check: str
    level: Level
    message: str
    cure: str = ""
    squid_conf: tuple[str, ...] = ()  # lines that the cure refers to
