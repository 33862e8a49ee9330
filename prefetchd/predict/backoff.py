"""Pauses after failures, which double while the failures last.

A failure sets its own URL aside. A host is backed off only on evidence about the host: it asks for a pause,
or several of its URLs fail with no success between them. On a reverse proxy that host is the whole site.
"""

import math
from collections import OrderedDict
from typing import NamedTuple

from prefetchd.model import Outcome, Result, host_of
from prefetchd.predict.bounded import remember

MOST_URLS = 50_000
MOST_HOSTS = 10_000

FIRST_PAUSE = {Result.THROTTLED: 30.0, Result.FAILED: 5.0}
LONGEST_HOST_PAUSE = 900.0
LONGEST_URL_PAUSE = 6 * 3600.0
LONGEST_RETRY_AFTER = 24 * 3600.0
URLS_THAT_BLAME_A_HOST = 3


class _Pause(NamedTuple):
    since: float
    until: float
    strikes: int


class Backoff:
    def __init__(self) -> None:
        self._urls: OrderedDict[int, _Pause] = OrderedDict()
        self._hosts: OrderedDict[str, _Pause] = OrderedDict()
        self._failing: OrderedDict[str, set[int]] = OrderedDict()  # since the host's last success

    def is_set_aside(self, url: str, now: float) -> bool:
        pause = self._urls.get(hash(url))
        return pause is not None and now < pause.until

    def is_backed_off(self, url: str, now: float) -> bool:
        return bool(self._hosts) and now < self.host_paused_until(host_of(url))

    def host_paused_until(self, host: str) -> float:
        pause = self._hosts.get(host)
        return pause.until if pause else -math.inf

    def succeeded(self, url: str, began: float) -> None:
        """The origin has answered well, to us or to a client."""
        if not (self._urls or self._hosts):
            return
        host = host_of(url)
        self._urls.pop(hash(url), None)
        self._failing.pop(host, None)
        if began >= self.host_paused_until(host):
            self._hosts.pop(host, None)

    def failed(self, outcome: Outcome) -> None:
        key, host = hash(outcome.prefetch.url), host_of(outcome.prefetch.url)
        if outcome.status != 429 and outcome.retry_after is None:
            known_to_fail = key in self._urls
            remember(self._urls, key, _longer(self._urls.get(key), outcome, LONGEST_URL_PAUSE), MOST_URLS)
            # A broken URL's every failure tells nothing new about a host that has worked since.
            if known_to_fail and host not in self._hosts:
                return
            failing = self._failing.get(host, set()) | {key}
            if len(failing) < URLS_THAT_BLAME_A_HOST:
                remember(self._failing, host, failing, MOST_HOSTS)
                return
        self._failing.pop(host, None)
        remember(self._hosts, host, _longer(self._hosts.get(host), outcome, LONGEST_HOST_PAUSE), MOST_HOSTS)


def _longer(last: _Pause | None, outcome: Outcome, longest: float) -> _Pause:
    if last is None or outcome.ended > last.until + longest:
        last = _Pause(outcome.sent, outcome.sent, 0)
    # Requests that were already on their way belong to the same failure.
    strikes = min(last.strikes + (outcome.sent >= last.since), 16)
    if outcome.retry_after is None:
        seconds = min(FIRST_PAUSE[outcome.result] * 2 ** (strikes - 1), longest)
    else:
        seconds = min(max(outcome.retry_after, 1.0), LONGEST_RETRY_AFTER)
    return _Pause(outcome.ended, max(last.until, outcome.ended + seconds), strikes)
