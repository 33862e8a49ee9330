"""Logs as one sequence in order of time, cut in two: a part to learn from, and a later one to score.

Nothing here depends on the order of the files or of their lines, but for the lines' numbers.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

from prefetchd.config import Settings
from prefetchd.logs.own import OwnLines
from prefetchd.logs.reader import LogReader
from prefetchd.logs.survey import Survey
from prefetchd.model import PrefetchdError, Request, UsageError

MOST_LINES = 3_000_000

Numbered = tuple[int, Request]


class Trace(NamedTuple):
    train: Sequence[Request]
    test: Sequence[Numbered]  # each with its line number, counted on through the files as they were named

    @property
    def overlaps(self) -> bool:
        """Whether most of the test part is from before the end of the training part."""
        return bool(self.train and self.test) and self.test[len(self.test) // 2][1].time < self.train[-1].time

    @classmethod
    def split(cls, lines: Sequence[Numbered], train_share: float = 0.5) -> Self:
        cut = int(len(lines) * train_share)
        return cls([request for _, request in lines[:cut]], lines[cut:])

    @classmethod
    def read(cls, logs: Sequence[Path], tests: Sequence[Path], settings: Settings, survey: Survey) -> Self:
        """Without `tests`, the later half of `logs` is scored."""
        lines = _all_lines(logs, settings, survey)
        if not tests:
            return cls.split(lines)
        train, test = [request for _, request in lines], _all_lines(tests, settings, survey)
        if train and test and test[-1][1].time <= train[0].time < train[-1].time:
            raise UsageError(
                f"--test: {tests[0]} is older than {logs[0]}. Learn from the older, and test on the later."
            )
        return cls(train, test)


def read_trace(log: Path, test: Path | None, settings: Settings) -> Trace:
    return Trace.read([log], [test] if test else [], settings, Survey())


def newest_gets(
    paths: Sequence[Path], settings: Settings, most: int, survey: Survey
) -> tuple[list[Request], bool]:
    """In order of time, and whether older ones were left out."""
    lines: list[Numbered] = []
    for path in paths:
        gets = (
            line
            for line in _clients_lines(LogReader(path, settings), settings, survey)
            if line[1].method == "GET"
        )
        latest: list[Numbered] = []
        while more := list(islice(gets, most)):
            latest = sorted(latest + more, key=_order)[-most - 1 :]
        lines = _joined(lines, latest)[-most - 1 :]
    return [request for _, request in lines[-most:]], len(lines) > most


def _all_lines(paths: Sequence[Path], settings: Settings, survey: Survey) -> list[Numbered]:
    lines: list[Numbered] = []
    before = 0
    for path in paths:
        reader = LogReader(path, settings)
        more = islice(_clients_lines(reader, settings, survey), MOST_LINES + 1)
        lines = _joined(lines, [(before + number, request) for number, request in more])
        before += reader.last_number
        if len(lines) > MOST_LINES:
            raise PrefetchdError(
                f"{path}: a replay is held in memory, and takes at most {MOST_LINES:,} lines. "
                f"Give it a part, as from `tail -n {MOST_LINES}`."
            )
    return lines


def _clients_lines(reader: LogReader, settings: Settings, survey: Survey) -> Iterator[Numbered]:
    """What prefetchd itself asked for is left out."""
    own, numbered = OwnLines(settings), reader.numbered()
    while batch := list(islice(numbered, 10_000)):
        others = list(own.others([request for _, request in batch]))
        survey.add(others)
        kept = set(map(id, others))
        yield from (line for line in batch if id(line[1]) in kept)
    survey.finish(reader.parser)


def _joined(lines: list[Numbered], more: Iterable[Numbered]) -> list[Numbered]:
    """A line that an earlier file also holds, as a copy would, is taken once."""
    known, new = Counter(request for _, request in lines), []
    for line in more:
        if known[line[1]]:
            known[line[1]] -= 1
        else:
            new.append(line)
    return sorted(lines + new, key=_order)


def _order(line: Numbered) -> tuple[object, ...]:
    request = line[1]
    return (
        request.time,
        request.start,
        request.client,
        request.url,
        request.status,
        request.size or 0,
        request.served,
    )
