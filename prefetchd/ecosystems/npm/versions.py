"""Semantic versions and npm's ranges. The library is slow to import, and most commands never need it."""

import re
from functools import lru_cache
from typing import Any

_LONGEST = 256
_VERSION = re.compile(
    r"v?([0-9]{1,16})\.([0-9]{1,16})\.([0-9]{1,16})(?:-([\w.-]{1,200}))?(?:\+[\w.-]{1,64})?"
)


def version_order(version: str) -> tuple[Any, ...]:
    """Empty for what is no version."""
    if not (parts := _VERSION.fullmatch(version)):
        return ()
    words = (parts[4] or "").split(".")
    labels = [(0, int(word), "") if word.isascii() and word.isdigit() else (1, 0, word) for word in words]
    return *map(int, parts.groups()[:3]), not parts[4], labels


def series_of(version: str) -> str:
    """What a caret range holds: 1 for 1.x, or 0.3. Nothing follows a pre-release or a 0.0.x."""
    parts = re.fullmatch(r"((?:0\.)?[1-9]\d*)(?:\.\d+){1,2}(?:\+[\w.-]+)?", version)
    return parts[1] if parts else ""


def satisfies(version: str, constraint: str) -> bool:
    wanted, parsed = _range(constraint), _version(version)
    return bool(wanted and parsed and wanted.test(parsed))


@lru_cache(maxsize=1024)
def _range(constraint: str) -> Any:
    import nodesemver

    try:
        return nodesemver.make_range(constraint, loose=True) if len(constraint) <= _LONGEST else None
    except (ValueError, TypeError, AttributeError):
        return None


@lru_cache(maxsize=1024)
def _version(version: str) -> Any:
    import nodesemver

    try:
        return nodesemver.make_semver(version, loose=True)
    except ValueError:
        return None
