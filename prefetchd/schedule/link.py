"""What the link to the origins has to spare, as measured from our own transfers and from clients' lines.

A transfer's load is its size over the time that it would take alone. Small objects spend most of that on the
round trip, so many fit side by side, while one large object can fill a link. We allow more load than the link
has been seen to carry, so it widens for as long as throughput follows. Once transfers slow each other down
and the total stops rising, the link is full, and we stay under what it carries.
"""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import takewhile
from statistics import fmean

from prefetchd.model import Request, Served, Transfer
from prefetchd.predict.speeds import REMEMBERED_FOR, Speeds
from prefetchd.schedule.sample import SAMPLE_EVERY, Sample

_LEAST_GUESS = 1e6  # bytes a second that a link is taken to carry, until it has been found full
_WIDENING, _SHARE_WHEN_FULL = 2.5, 0.8
_STILL_RISING = 1.25  # times the figure before
_PROVES_IT_WRONG = 1.5  # times what the link carried when it seemed full
_SAMPLES_THAT_PROVE_IT = 2  # in a row
_LEAST_LAG = 0.1  # seconds that a transfer has lost in all; after a stall of this machine, it catches up
# A full link is tried again after this long, and after four times as long whenever it is still full.
_FIRST_REST, _LONGEST_REST = 8.0, 600.0
_CLIENTS_AVERAGED_OVER = 1.0  # seconds
_SURELY_CARRIED = 1 - 1 / math.e  # of that average, which is at its peak just after a line
_SAMPLES_KEPT = 512


@dataclass(slots=True)
class LinkMemory:
    """What outlives a restart."""

    capacity: float = 0.0  # the most bytes a second seen lately
    capacity_at: float = 0.0
    full_until: float = 0.0
    rest: float = 0.0
    capacity_when_full: float = 0.0


class Link:
    def __init__(self, speeds: Speeds) -> None:
        self.memory = LinkMemory()
        # The URL and size of what clients are fetching now. Their lines come only afterwards.
        self.clients_fetches: Callable[[float], list[tuple[str, int]]] = lambda _: []
        self._speeds = speeds
        self._counted: dict[Transfer, int] = {}  # the bytes of each that earlier samples have
        self._only: Transfer | None = None  # one that has had no other beside it so far
        self._sample = Sample(0.0)
        self._pace = 1.0  # of the last sample
        self._slow_totals: deque[float] = deque(maxlen=_SAMPLES_THAT_PROVE_IT)  # of the latest in a row
        self._smoothed = 0.0  # our bytes a second
        self._crowded: deque[tuple[float, float]] = deque(maxlen=_SAMPLES_KEPT)  # each sample's end and bytes
        self._client_rate = self._client_rate_at = 0.0

    @property
    def next_sample(self) -> float:
        return self._sample.began + SAMPLE_EVERY if self._counted else math.inf

    def is_full(self, now: float) -> bool:
        return now < self.memory.full_until

    def load(self, url: str, size: int) -> float:
        """Bytes a second that fetching this takes from the link."""
        speed = self._speeds.of(url)
        most = speed.rate or max(self.memory.capacity, _LEAST_GUESS)
        return min(size / (speed.fetch_time(size) or math.inf), most)

    def has_room(self, url: str, size: int, now: float) -> bool:
        """An idle link has room for anything."""
        ours, clients = self._our_load(self._counted), self._client_load(now)
        if not self._counted and clients <= (1 - _SHARE_WHEN_FULL) * self.memory.capacity:
            return True
        return ours + clients + self.load(url, size) <= self._allowed(now)

    def started(self, transfer: Transfer) -> None:
        if not self._counted:
            self._close_sample(transfer.sent)
        self._only = None if self._counted else transfer
        self._counted[transfer] = 0

    def ended(self, transfer: Transfer, now: float) -> None:
        self._count(transfer, now)
        del self._counted[transfer]

    def sample(self, now: float) -> list[Transfer]:
        """Call it at `next_sample`. Gives the transfers to cut off, if the link has turned out to be full."""
        for transfer in self._counted:
            self._count(transfer, now)
        sample, memory = self._sample, self.memory
        ours = sample.bytes / (now - sample.began)
        total = ours + self._client_load(now) * (sample.pace if sample.is_slowed else 1)  # slowed alike
        # In TCP's slow start the pace still rises, and a slow origin leaves the total far below the most.
        if sample.pace > _STILL_RISING * self._pace:
            self._slow_totals.clear()
        if sample.is_slowed and memory.capacity / 2 <= total and ours <= _STILL_RISING * memory.capacity:
            self._slow_totals.append(total)
        else:
            self._slow_totals.clear()
        self._pace, self._smoothed = sample.pace, self._smoothed + (ours - self._smoothed) / 4
        self._record_throughput(self._smoothed if self.is_full(now) else total, now)
        if self._smoothed > _PROVES_IT_WRONG * memory.capacity_when_full:
            memory.full_until = 0.0
            self._speeds.record_full_link(0.0, now)
        self._close_sample(now)
        if len(self._slow_totals) < _SAMPLES_THAT_PROVE_IT or self._longest_lag(now) < _LEAST_LAG:
            return []
        # The most seen so far may have been a burst. The link still carries any one transfer at full speed.
        rates = [self._speeds.of(transfer.prefetch.url).rate or 0.0 for transfer in self._counted]
        memory.capacity = min(memory.capacity, max([fmean(self._slow_totals), *rates]))
        self._found_full(now)
        return self._excess(now)

    def record_request(self, request: Request) -> float:
        """Takes a client's line. Returns the seconds by which we held it up."""
        if request.served is not Served.ORIGIN or not (request.size and request.elapsed_ms):
            return 0.0
        now, elapsed, speed = request.time, request.elapsed_ms / 1000, self._speeds.of(request.url)
        self._client_rate = self._recent_client_rate(now) + request.size / max(
            elapsed, _CLIENTS_AVERAGED_OVER
        )
        self._client_rate_at = now
        carried = min(speed.rate or 0.0, 2 * request.size / elapsed)
        self._record_throughput(max(carried, _SURELY_CARRIED * self._client_rate), now)
        if not (ours := self._bytes_since(request.start)):
            return 0.0
        alone = speed.fetch_time(request.size)
        most_delay = ours / (self.memory.capacity or math.inf)
        delay = min(elapsed - alone, most_delay)
        if speed.rate and delay > max(alone, elapsed / 2):
            self._found_full(now)  # it took twice as long, and our bytes account for that
        if not self._was_full_lately(now):
            return 0.0
        least = speed.round_trip + self._speeds.body_time_alone(request.url, request.size, now)
        return max(0.0, min(elapsed - least, most_delay))

    def _bytes_since(self, time: float) -> float:
        """Ours from origins, to the nearest sample. What came at full speed held nobody up."""
        recent = takewhile(lambda sample: sample[0] > time, reversed(self._crowded))
        arriving = (each.received - counted for each, counted in self._counted.items() if each.from_origin)
        unsampled = self._sample.bytes if self._sample.began + SAMPLE_EVERY > time else 0.0
        slowed = sum(size for _, size in recent)
        return slowed + (unsampled + sum(arriving) if slowed or self.is_full(time) else 0)

    def _longest_lag(self, now: float) -> float:
        arriving = [each for each in self._counted if each.from_origin]
        rates = [self._speeds.of(each.prefetch.url).rate or math.inf for each in arriving]
        lags = (
            now - (each.began or now) - each.received / rate
            for each, rate in zip(arriving, rates, strict=True)
        )
        return max(lags, default=0.0)

    def _was_full_lately(self, now: float) -> bool:
        return now < self.memory.full_until + _LONGEST_REST

    def _allowed(self, now: float) -> float:
        capacity = self.memory.capacity
        return _SHARE_WHEN_FULL * capacity if self.is_full(now) else _WIDENING * max(capacity, _LEAST_GUESS)

    def _our_load(self, transfers: Collection[Transfer]) -> float:
        return sum(
            self.load(each.prefetch.url, each.size)
            for each in transfers
            if each.from_origin or not each.began
        )

    def _client_load(self, now: float) -> float:
        return max(self._expected_load(now), self._recent_client_rate(now))

    def _expected_load(self, now: float) -> float:
        return sum(self.load(url, size) for url, size in self.clients_fetches(now))

    def _recent_client_rate(self, now: float) -> float:
        return self._client_rate * math.exp(-max(0.0, now - self._client_rate_at) / _CLIENTS_AVERAGED_OVER)

    def _count(self, transfer: Transfer, now: float) -> None:
        if transfer.began is None or not transfer.from_origin:
            return
        speed = self._speeds.of(transfer.prefetch.url)
        if transfer.began >= self._sample.began:
            speed.record_headers(transfer.began - transfer.sent, now)
        if transfer.received == transfer.length or now - transfer.began >= SAMPLE_EVERY:
            alone = transfer is self._only and not self._expected_load(now)
            speed.record_download(transfer.received, now - transfer.sent, now, alone=alone)
        self._speeds.transferred_at = now
        seconds, size = (
            now - max(transfer.began, self._sample.began),
            transfer.received - self._counted[transfer],
        )
        self._counted[transfer] = transfer.received
        self._sample.add(size, seconds, speed.rate)

    def _close_sample(self, now: float) -> None:
        if self._sample.bytes and (self._sample.is_slowed or self.is_full(now)):
            self._crowded.append((min(now, self._sample.began + SAMPLE_EVERY), self._sample.bytes))
        self._sample = Sample(now)

    def _record_throughput(self, rate: float, now: float) -> None:
        memory = self.memory
        is_outdated = now > memory.capacity_at + REMEMBERED_FOR and not self.is_full(now)
        if rate >= memory.capacity or is_outdated:
            memory.capacity, memory.capacity_at = rate, now

    def _found_full(self, now: float) -> None:
        memory = self.memory
        if not self.is_full(now):
            memory.rest = min(4 * memory.rest, _LONGEST_REST) if self._was_full_lately(now) else _FIRST_REST
        memory.full_until, memory.capacity_at = now + memory.rest, now
        self._speeds.record_full_link(memory.capacity, now)
        memory.capacity_when_full, self._smoothed = memory.capacity, min(self._smoothed, memory.capacity)

    def _excess(self, now: float) -> list[Transfer]:
        """The newest go first. One that is half done stays, as its bytes would have to come again."""
        kept, excess = list(self._counted), []
        room = self._allowed(now) - self._expected_load(now)
        for transfer in reversed(self._counted):
            # The last one only changes the order in which a job gets its bytes, but it could stall a player.
            may_stall = transfer.prefetch.for_player and self._expected_load(now)
            if self._our_load(kept) <= room or (len(kept) == 1 and not may_stall):
                break
            if transfer.received < transfer.size / 2:
                kept.remove(transfer)
                excess.append(transfer)
        return excess
