"""Writes what came of each request to the record that `prefetchd explain` reads."""

import asyncio
import logging
import time

from prefetchd.config import Settings
from prefetchd.predict.explainer import Explained, Explainer
from prefetchd.predict.ledger import Fate
from prefetchd.state.recent_requests import RecentRequest, RecentRequests, label_of
from prefetchd.store.privacy import Pseudonyms

log = logging.getLogger(__name__)

_PRUNE_EVERY = 5.0
_LONGEST_TEXT = 1000


class RequestRecord:
    def __init__(self, explainer: Explainer) -> None:
        self._explainer = explainer
        self._pruned: tuple[str, float] | None = None

    async def save(self, settings: Settings, era: str | None) -> None:
        """With no era, the database has not said whether anybody was forgotten, and the lines wait."""
        if era is None:
            return
        now, names = time.time(), Pseudonyms(settings)
        label, explained = label_of(era, names.key_check()), self._explainer.take(now)
        if explained or self._pruned != (label, now // _PRUNE_EVERY):
            await asyncio.to_thread(_write, RecentRequests(settings), explained, names, label, now)
            self._pruned = label, now // _PRUNE_EVERY


def _write(
    record: RecentRequests, explained: list[Explained], names: Pseudonyms, label: str, now: float
) -> None:
    record.prune(label, now)
    requests = [_stored(each, names) for each in explained]
    if requests:
        record.append(requests, label, now)
    for each in requests if log.isEnabledFor(logging.DEBUG) else ():
        if each.cause:
            log.debug("missed, %s: %s%s", each.cause, each.url, each.detail and f" ({each.detail})")


def _stored(explained: Explained, names: Pseudonyms) -> RecentRequest:
    request, reason, seconds_waited, decision = explained
    path, mark, _query = request.url.partition("?")  # a query may hold a token
    helped = decision if decision and (decision.fate is Fate.USED or decision.seconds_saved) else None
    return RecentRequest(
        time=round(request.time, 3),
        seconds=(request.elapsed_ms or 0) / 1000,
        address=names.address(request.address),
        user=names.user(request.user),
        url=path[:_LONGEST_TEXT] + mark,
        size=request.size or 0,
        source=helped.prefetch.source if helped else None,
        cause=reason.cause.value if reason else None,
        detail=reason.detail[:_LONGEST_TEXT] if reason else "",
        seconds_waited=round(seconds_waited, 3),
        seconds_saved=round(helped.seconds_saved, 3) if helped else 0.0,
    )
