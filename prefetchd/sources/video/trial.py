"""Many viewers only try a film. Until one has shown otherwise, the rest of it is not worth fetching."""

import re
from collections import Counter

from prefetchd.documents.kinds import is_segment

TRIAL = 4  # segments in which a viewer tries a film, or a player a rendition

_SEGMENT_NUMBER = re.compile(r"\d+(?=\D*\.\w+$)")


class FilmTrial:
    """One viewer's, for a source that has read no playlist. It tells tracks apart by their names."""

    def __init__(self) -> None:
        self.is_over = False
        self._taken: Counter[str] = Counter()

    def note(self, url: str) -> None:
        if not self.is_over and is_segment(url, None):
            self.is_over = _count(self._taken, url) > TRIAL

    def beyond(self, coming: list[str], length: int) -> set[str]:
        """The segments among the `coming` URLs that are past this `length` of their track."""
        if self.is_over:
            return set()
        taken = self._taken.copy()
        return {url for url in coming if is_segment(url, None) and _count(taken, url) > length}


def _count(taken: Counter[str], segment: str) -> int:
    """Adds the segment to its track, and returns the track's length."""
    track = _SEGMENT_NUMBER.sub("", segment.partition("?")[0])
    taken[track] += 1
    # A track of MP4 fragments begins with a header under another name, which counts in a playlist too.
    return taken[track] + (not track.endswith(".ts"))
