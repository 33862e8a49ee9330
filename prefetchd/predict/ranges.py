"""Objects that clients are reading in parts.

Unless Squid has the setting in deploy/squid/prefetchd.conf, a request for a part that joins our download is
answered with the whole. So such an object is held for a while, and for longer if many of its readers do so.
"""

from collections import OrderedDict
from dataclasses import dataclass, field

from prefetchd.mining.partial_reads import READING_MS, is_read_in_parts
from prefetchd.model import Request
from prefetchd.predict.bounded import remember

HELD_FOR = 60.0  # seconds after a part was read
_MOST_URLS = 50_000
_MOST_CLIENTS = 16  # of one URL


@dataclass(slots=True)
class _Readers:
    partial: int = 0
    whole: int = 0  # since the first part
    # When each client, by its hash, last took a part. One that has taken the whole since is removed.
    reading: OrderedDict[int, float] = field(default_factory=OrderedDict)


class PartialReads:
    def __init__(self) -> None:
        self._by_url: OrderedDict[int, _Readers] = OrderedDict()

    def record_part(self, request: Request) -> None:
        key, client = hash(request.url), hash(request.client)
        readers = self._by_url.get(key) or _Readers()
        readers.partial += not _is_recent(readers.reading.get(client), request.time)
        remember(readers.reading, client, request.time, _MOST_CLIENTS)
        remember(self._by_url, key, readers, _MOST_URLS)

    def record_whole(self, request: Request) -> None:
        if request.object_size is not None and (readers := self._by_url.get(hash(request.url))):
            readers.whole += 1
            readers.partial -= _is_recent(readers.reading.pop(hash(request.client), None), request.time)

    def holds(self, url: str, earlier_readers: int, now: float) -> bool:
        """`earlier_readers` took the whole object, by the history."""
        if not (readers := self._by_url.get(hash(url))):
            return False
        is_being_read = any(now < time + HELD_FOR for time in readers.reading.values())
        return is_being_read or bool(is_read_in_parts(readers.partial, readers.whole + earlier_readers))


def _is_recent(time: float | None, now: float) -> bool:
    return time is not None and now - time < READING_MS / 1000
