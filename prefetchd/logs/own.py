"""Tells prefetchd's own log lines from its users'.

With `squid.source_address` the address decides. Without it nothing in a native line does, so each request
is noted in a journal just before it is sent, and claims the first line that fits. The claim is noted too:
whoever reads the log later, or from the middle, then judges each line the same way.
"""

from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from xxhash import xxh3_64_intdigest

from prefetchd.columns import Array, RequestColumns
from prefetchd.config import Settings
from prefetchd.model import Request
from prefetchd.state.journal import FILE_SECONDS, RECORD, Journal, digest_of, key_of

# `doctor` leaves no journal behind, so its probes are known by their path.
PROBE_PATH = "/prefetchd-doctor/"

_FILES_LOADED = 6
_MATCHED = -1
_EARLY, _LATE = 0.05, 5.0  # how far a line's start may be from the moment of sending


@dataclass(slots=True)
class _Period:
    compacted_bytes: int
    offset: int = 0
    current: bool = False
    # URL hash -> time sent -> hash of the line that it claimed, 0 for none, or _MATCHED in this pass.
    sent: dict[int, dict[float, int]] = field(default_factory=dict)
    claimed: Counter[int] = field(default_factory=Counter)  # the digests that the journal was compacted to


class OwnLines:
    """One pass over a log. Only a reader that is given the `journal` writes claims to it."""

    def __init__(self, settings: Settings, journal: Journal | None = None) -> None:
        self._source_address = settings.squid.source_address
        self._timeout = settings.prefetch.timeout
        self._journal = journal or Journal(settings)
        self._writes = journal is not None
        self._periods: OrderedDict[tuple[str, int], _Period] = OrderedDict()

    def others(self, requests: Iterable[Request]) -> Iterator[Request]:
        iterator = iter(requests)
        while batch := list(islice(iterator, 10_000)):
            addresses = self._begin_batch()
            for request in batch:
                is_ours = request.address in addresses and self._is_ours(request)
                if not is_ours and not (request.method == "HEAD" and PROBE_PATH in request.url):
                    yield request

    def which_are_ours(self, requests: RequestColumns) -> Array:
        addresses = self._begin_batch()
        places = np.flatnonzero(requests.requesters.array(lambda requester: requester.address in addresses))
        is_ours = np.zeros(len(requests), bool)
        is_ours[places] = [self._is_ours(request) for request in requests[places]]
        return is_ours

    def _begin_batch(self) -> set[str | None]:
        """Gives the addresses that our lines may have."""
        for period in self._periods.values():
            period.current = False  # the journal may have grown since the last batch
        return {self._source_address, *self._journal.addresses()}

    def _is_ours(self, request: Request) -> bool:
        return request.address == self._source_address or self._claim(request)

    def _claim(self, request: Request) -> bool:
        end, address = request.time, request.address
        if request.method is None:
            return False
        if request.elapsed_ms is None:
            # Whole seconds, and the end of the request alone.
            earliest, latest = end - self._timeout - _LATE, end + 1
        else:
            earliest, latest = request.start - _LATE, request.start + _EARLY
        url_key = key_of(request.method, request.url)
        line_key = xxh3_64_intdigest(f"{end} {request.elapsed_ms} {request.size}".encode()) | 1
        best, digest = None, digest_of(url_key, line_key)
        for number in range(int(earliest // FILE_SECONDS), int(latest // FILE_SECONDS) + 1):
            period = self._period(address, number)
            if period.claimed.get(digest):
                period.claimed[digest] -= 1
                return True
            claims = period.sent.get(url_key) or {}
            for sent, claimed in claims.items():
                fits = earliest <= sent <= latest and claimed in (0, line_key)
                # Its own earlier claim, or else the nearest: lines are not always read in their order.
                rank = not claimed, abs(sent - request.start)
                if fits and (not best or rank < best[0]):
                    best = rank, sent, claims
        if not best:
            return False
        (unclaimed, _), sent, claims = best
        claims[sent] = _MATCHED
        if unclaimed and self._writes:
            self._journal.append(address, sent, url_key, line_key)
        return True

    def _period(self, address: str, number: int) -> _Period:
        if (period := self._periods.get((address, number))) and period.current:
            return period
        compacted = self._journal.compacted_bytes(address, number)
        if is_new := not period or period.compacted_bytes != compacted:
            self._periods[address, number] = _Period(compacted)
        self._periods.move_to_end((address, number))
        period = self._periods[address, number]
        if len(self._periods) > _FILES_LOADED:
            self._periods.popitem(last=False)
        data, period.offset = self._journal.read(address, number, period.offset)
        period.current = True
        for sent, url_key, line_key in RECORD.iter_unpack(data):
            times = period.sent.setdefault(url_key, {})
            times[sent] = times.get(sent) or line_key
        if is_new:
            period.claimed = self._journal.claimed(address, number)
        return period
