"""How fast each origin answers when nothing is in its way: its round trip, and the rate of one download."""

import math
from collections import OrderedDict
from dataclasses import dataclass

from prefetchd.model import Request, Served, host_of
from prefetchd.predict.bounded import remember

REMEMBERED_FOR = 600.0  # seconds after which a best figure gives way to a newer one that is worse
_MOST_HOSTS = 10_000
_SMALL = 32 << 10  # a body up to this size comes with its headers, and says nothing of the rate
_SHORTEST_BODY = 0.05  # seconds; a shorter time is mostly noise
_TELLING_BODY = 4 * _SHORTEST_BODY
_ABOUT_THE_SAME = 1.25  # a factor between two rates
_UNKNOWN_ROUND_TRIP = 0.1


@dataclass(slots=True)
class Speed:
    """One host's. Load only ever makes a sample worse, so the best recent one stands for an idle link."""

    usual_wait: float = math.inf  # for a reply's headers; it leans low, since our own load lengthens some
    usual_delay: float = 0.0  # of a client's download beyond `fetch_time`, as from TCP's slow start
    delay_at: float = -math.inf
    rate_alone: float = 0.0  # of the last long download that had none of ours beside it
    _round_trip: float = math.inf
    _round_trip_at: float = -math.inf
    # The quickest large download. Its rate is worked out on demand, as the round trip may be learned later.
    _size: int = 0
    _seconds: float = math.inf
    _download_at: float = -math.inf

    @property
    def round_trip(self) -> float:
        known = min(self._round_trip, self._seconds)
        return known if known < math.inf else _UNKNOWN_ROUND_TRIP

    @property
    def rate(self) -> float | None:
        """Bytes a second, once a reply has begun."""
        if not self._size:
            return None
        return self._size / max(self._body_seconds(self._seconds), _SHORTEST_BODY)

    def fetch_time(self, size: int) -> float:
        if self._size and self._round_trip >= self._seconds:
            # The two parts cannot be told apart, but even the smallest object takes a round trip.
            least = self._round_trip if self._round_trip < math.inf else _UNKNOWN_ROUND_TRIP
            return max(min(least, self._seconds), self._seconds * size / self._size)
        return self.round_trip + size / (self.rate or math.inf)

    def record_headers(self, seconds: float, now: float) -> None:
        is_outdated = now > self._round_trip_at + REMEMBERED_FOR
        usual = seconds if is_outdated else self.usual_wait
        self.usual_wait = usual + (seconds - usual) / (2 if seconds < usual else 32)
        if seconds <= self._round_trip or is_outdated:
            self._round_trip, self._round_trip_at = seconds, now

    def record_download(self, size: int, seconds: float, now: float, *, alone: bool) -> None:
        """`seconds` run from the request to the last of `size` bytes. `alone` is without others of ours."""
        if alone and size > _SMALL and seconds > self.round_trip + _TELLING_BODY:
            self.rate_alone = size / (seconds - self.round_trip)
        replaces_any = alone and now > self._download_at + REMEMBERED_FOR
        if size <= _SMALL:
            self.record_headers(seconds, now)
        elif replaces_any or self._sure_rate(size, seconds) >= self._sure_rate(self._size, self._seconds):
            self._size, self._seconds, self._download_at = size, seconds, now

    def record_delay(self, seconds: float, now: float) -> None:
        usual = self.usual_delay if now < self.delay_at + REMEMBERED_FOR else 0.0
        self.usual_delay, self.delay_at = usual + (seconds - usual) / (2 if seconds < usual else 4), now

    def _sure_rate(self, size: int, seconds: float) -> float:
        """The least that a download shows, given the noise. A short one can show little."""
        return size / (self._body_seconds(seconds) + _SHORTEST_BODY)

    def _body_seconds(self, seconds: float) -> float:
        return seconds - self._round_trip if self._round_trip < seconds else seconds


class Speeds:
    def __init__(self) -> None:
        self._by_host: OrderedDict[str, Speed] = OrderedDict()
        self.transferred_at = -math.inf  # when bytes of ours last came over the link
        self._link_rate, self._link_full_at = 0.0, -math.inf

    def of(self, url: str) -> Speed:
        if (speed := self._by_host.get(host := host_of(url))) is None:
            remember(self._by_host, host, speed := Speed(), _MOST_HOSTS)
        return speed

    def body_time_alone(self, url: str, size: int, now: float) -> float:
        """For figures that must err low. On a full link, every download seen may have been slowed."""
        speed = self.of(url)
        may_be_slowed = (speed.rate or math.inf) > _ABOUT_THE_SAME * speed.rate_alone
        link_rate = self._link_rate if may_be_slowed and now < self._link_full_at + REMEMBERED_FOR else 0.0
        is_usual = size > _SMALL and now < speed.delay_at + REMEMBERED_FOR
        return size / (max(speed.rate or 0.0, link_rate) or math.inf) + is_usual * speed.usual_delay

    def record_full_link(self, rate: float, now: float) -> None:
        self._link_rate, self._link_full_at = rate, now

    def record_request(self, request: Request) -> None:
        """Takes a client's line."""
        if request.served is Served.ORIGIN and request.elapsed_ms and not request.aborted:
            speed, size, seconds = self.of(request.url), request.size or 0, request.elapsed_ms / 1000
            alone = self.transferred_at < request.start
            speed.record_download(size, seconds, request.time, alone=alone)
            if alone and size > _SMALL:
                speed.record_delay(max(0.0, seconds - speed.fetch_time(size)), request.time)
