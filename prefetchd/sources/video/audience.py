"""How far this site's viewers watch."""

from prefetchd.sources.video.trial import TRIAL

LEAST_CHANCE = 0.6  # that a viewer gets as far as a segment, for it to be fetched
_LONGEST = 64  # segments; whoever has come so far is taken to stay
_MEMORY = 200  # viewers


class Audience:
    def __init__(self) -> None:
        self._reached = [0.0] * (_LONGEST + 1)  # by a number of segments in a row

    def count(self, streak: int) -> None:
        """A viewer has come this far for the first time."""
        if streak <= _LONGEST:
            self._reached[streak] += 1
        if self._reached[1] > _MEMORY:
            self._reached = [viewers / 2 for viewers in self._reached]

    @property
    def has_stayers(self) -> bool:
        return self._reached[TRIAL + 1] >= 1

    @property
    def leaves_early(self) -> bool:
        return self._reached[TRIAL + 1] < LEAST_CHANCE * self._reached[1]

    def chance(self, streak: int, ahead: int) -> float:
        """That a viewer who has taken `streak` segments takes so many more. Unless others left, they do."""
        now, then = (self._reached[min(segments, _LONGEST)] for segments in (streak, streak + ahead))
        return min(1.0, (then + 1) / max(now, 1.0))
