"""A log in two parts: one to learn from, and a later one to score."""

from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from prefetchd.config import Settings
from prefetchd.logs.own import OwnLines
from prefetchd.logs.reader import LogReader
from prefetchd.model import PrefetchdError, Request, UsageError

MOST_LINES = 3_000_000

Numbered = tuple[int, Request]


class Trace(NamedTuple):
    train: Sequence[Request]
    test: Sequence[Numbered]  # each with its line number in its file

    @property
    def overlaps(self) -> bool:
        """Whether most of the test part is from before the end of the training part."""
        return bool(self.train and self.test) and self.test[len(self.test) // 2][1].time < self.train[-1].time

    @classmethod
    def split(cls, lines: Sequence[Numbered], train_share: float = 0.5) -> Self:
        cut = int(len(lines) * train_share)
        return cls([request for _, request in lines[:cut]], lines[cut:])


def read_trace(log: Path, test: Path | None, settings: Settings) -> Trace:
    """Without `test`, the later half of `log` is scored."""
    lines = read_lines(log, settings)
    if test is None:
        return Trace.split(lines)
    trace = Trace([request for _, request in lines], read_lines(test, settings))
    if trace.train and trace.test and trace.test[-1][1].time <= trace.train[0].time < trace.train[-1].time:
        raise UsageError(
            f"--test: {test} is older than {log}. Learn from the older log, and test on the later."
        )
    return trace


def read_lines(path: Path, settings: Settings) -> list[Numbered]:
    """The clients' lines of one log: what prefetchd itself asked for is left out."""
    lines: list[Numbered] = []
    for line in LogReader(path, settings.squid.log_format).numbered():
        lines.append(line)
        if len(lines) > MOST_LINES:
            raise PrefetchdError(
                f"{path}: a replay is held in memory, and takes at most {MOST_LINES:,} lines of a log. "
                f"Give it a part, as from `tail -n {MOST_LINES}`."
            )
    kept = {id(request) for request in OwnLines(settings).others([request for _, request in lines])}
    return [line for line in lines if id(line[1]) in kept]


def newest_lines(paths: Iterable[Path], settings: Settings, most: int) -> tuple[list[Request], bool]:
    """The clients' newest GETs in order of time, and whether older ones were left out.

    A line that an earlier file also holds, as a copy would, is taken once.
    """
    lines: list[Request] = []
    cut = False
    for path in paths:
        others = OwnLines(settings).others(LogReader(path, settings.squid.log_format))
        latest = deque((request for request in others if request.method == "GET"), maxlen=most + 1)
        known = set(lines)
        lines += (request for request in latest if request not in known)
        lines.sort(key=lambda request: request.time)
        cut |= len(lines) > most
        del lines[:-most]
    return lines, cut
