"""The documents that sources have asked for and not yet been given."""

from collections import Counter

from prefetchd.documents.messages import DocumentRead, Read


class Reads:
    def __init__(self, *, possible: bool, have_bodies: bool = True) -> None:
        self.possible = possible
        self.have_bodies = possible and have_bodies  # a replay can say only whether a document is cached
        self._unsent: list[Read] = []
        self._open: Counter[str] = Counter()

    def __contains__(self, url: str) -> bool:
        return url in self._open

    def send(self, read: Read) -> None:
        self._unsent.append(read)
        self._open[read.url] += 1

    def take_unsent(self) -> list[Read]:
        unsent, self._unsent = self._unsent, []
        return unsent

    def answered(self, event: DocumentRead) -> None:
        self._open[url := event.read.url] -= 1
        if self._open[url] <= 0:
            del self._open[url]
