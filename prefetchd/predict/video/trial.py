"""Many viewers only try a film. Until one has shown otherwise, the rest of it is not worth fetching."""

import re
from collections import Counter

from prefetchd.documents.kinds import is_segment

TRIAL = 4  # segments in which a viewer tries a film, or a player a rendition

_SEGMENT_NUMBER = re.compile(r"\d+(?=\D*\.\w+$)")


class Trial:
    """One viewer's, for a source that has read no playlist. It tells tracks apart by their names."""

    def __init__(self) -> None:
        self.is_over = False
        self._taken: Counter[str] = Counter()

    def note(self, url: str) -> None:
        if not self.is_over and is_segment(url, None):
            self._taken[track := _track_of(url)] += 1
            self.is_over = self._taken[track] > TRIAL

    def beyond(self, coming: list[str], length: int) -> set[str]:
        """The segments among the `coming` URLs that a trial of this `length` would not reach."""
        taken, beyond = self._taken.copy(), set()
        for url in () if self.is_over else coming:
            if is_segment(url, None):
                taken[track := _track_of(url)] += 1
                if taken[track] > length:
                    beyond.add(url)
        return beyond


def _track_of(url: str) -> str:
    return _SEGMENT_NUMBER.sub("", url.partition("?")[0])
