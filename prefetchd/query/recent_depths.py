"""The supports and sizes that were asked for lately: a miss mines for these too, while it has the facts."""

from collections import Counter
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

from prefetchd.files import append_private
from prefetchd.mining.support import LARGEST_COUNT, Support
from prefetchd.query.question import MAX_SIZE, Depth
from prefetchd.store import paged

_REMEMBERED = 32  # questions
_LONGEST_FILE = 1 << 14


class RecentDepths:
    """A line a question. No answer depends on them, so they need no checksum. Hold the query lock."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def note(self, depth: Depth) -> None:
        (share, floor), max_size = depth
        with suppress(OSError):
            line = f"{share.numerator} {share.denominator} {floor} {max_size}\n"
            if append_private(self._path, line.encode()) > _LONGEST_FILE:
                paged.write(self._path, b"".join(self._latest()))

    def repeated(self) -> list[Depth]:
        """Those asked for more than once: one deep question must not make every later miss as dear."""
        found = []
        for line, times in Counter(self._latest()).items():
            with suppress(ValueError):
                above, below, floor, max_size = map(int, line.split())
                sound = 0 <= above <= below > 0 and 0 < floor <= LARGEST_COUNT and 0 < max_size <= MAX_SIZE
                if sound and times > 1:
                    found.append(Depth(Support(Fraction(above, below), floor), max_size))
        return found

    def _latest(self) -> list[bytes]:
        try:
            return self._path.read_bytes().splitlines(keepends=True)[-_REMEMBERED:]
        except OSError:
            return []
