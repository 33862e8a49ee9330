"""Why a request missed. It only remembers what admission and the outcomes have decided anyway."""

import math
from collections import OrderedDict
from enum import StrEnum
from typing import NamedTuple

from prefetchd.documents.messages import DocumentRead
from prefetchd.model import Outcome, Request, Result, Served, Variant
from prefetchd.predict.bounded import remember
from prefetchd.predict.counters import Cause, Skip
from prefetchd.predict.guard import EXPLANATIONS, Refusal
from prefetchd.predict.variants import guessed_headers

_MOST_URLS = 50_000
_MOST_CLIENTS = 10_000
_HOLDS_FOR = 600.0  # seconds after which a decision no longer explains a miss
_LEFT_ALONE_FOR = 24 * 3600.0  # the same for an outcome that keeps us from trying again
_CLIENTS_COPY_LASTS = 10.0  # seconds within which a second miss shows that the first left no copy


class Reason(NamedTuple):
    cause: Cause
    detail: str = ""


_TOO_LARGE = Reason(Cause.NOT_KEPT, "it is larger than Squid keeps")
_EVICTED = Reason(Cause.NOT_KEPT, "the cache had no room, and evicted our copy")
_CLIENT_FIRST = Reason(Cause.TOO_LATE, "the client was about to ask for it, so it was left to the client")
_ORIGIN_FAILS = Reason(Cause.ORIGIN_TROUBLE, "its origin was failing or refusing requests")
_OF_SKIPS = {
    Skip.OVER_BUDGET: Reason(Cause.BUDGET),
    Skip.BACKED_OFF: _ORIGIN_FAILS,
    Skip.NOT_KEPT: _TOO_LARGE,
    Skip.NO_ROOM: Reason(Cause.NOT_KEPT, "the cache has been evicting our copies before their use"),
    Skip.SIZE_UNTRIED: Reason(
        Cause.TOO_LATE, "another object was first to show whether Squid keeps one so large"
    ),
}
_OF_RESULTS = {
    Result.UNCACHEABLE: Reason(Cause.NOT_KEPT, "its headers, or Squid's rules, allow no fresh copy"),
    Result.NOT_KEPT: _TOO_LARGE,
    Result.EVICTED: _EVICTED,
    Result.TOO_BIG: Reason(Cause.GUARD, EXPLANATIONS[Refusal.TOO_BIG]),
    Result.SETS_COOKIE: Reason(Cause.GUARD, "it sets a cookie, which a copy in the cache would swallow"),
    Result.THROTTLED: _ORIGIN_FAILS,
    Result.FAILED: _ORIGIN_FAILS,
    Result.DENIED: Reason(Cause.SQUID_TROUBLE, "Squid refused our request"),
    Result.PROXY_DOWN: Reason(Cause.SQUID_TROUBLE, "Squid could not be reached"),
    Result.LINK_FULL: Reason(Cause.LINK_FULL),
    Result.CUT_OFF: Reason(Cause.LINK_FULL),
    Result.DRY_RUN: Reason(Cause.DRY_RUN),
}


class _State(StrEnum):
    DECLINED = "declined"
    ON_ITS_WAY = "on its way"
    OUR_COPY = "our copy"
    CLIENTS_COPY = "a client's copy"


class _Known(NamedTuple):
    """The latest that happened to a URL."""

    state: _State
    since: float
    until: float
    reason: Reason | None = None  # if it was declined
    variant: Variant | None = None  # None if clients may well have asked otherwise than we did


class Causes:
    def __init__(self) -> None:
        # All are keyed by hash.
        self._urls: OrderedDict[int, _Known] = OrderedDict()
        self._unread: OrderedDict[int, str] = OrderedDict()  # why a document was not read
        self._documents: OrderedDict[int, tuple[int, ...]] = OrderedDict()  # each client's latest

    def record_declined(self, url: str, why: Refusal | Skip, now: float) -> None:
        if why is Skip.CLIENT_FIRST:
            known = self._urls.get(hash(url))
            if not known or now > known.until or known.state is _State.CLIENTS_COPY:
                self._decline(url, _CLIENT_FIRST, now)  # whatever kept us from it earlier comes first
        elif (
            reason := Reason(Cause.GUARD, EXPLANATIONS[why])
            if isinstance(why, Refusal)
            else _OF_SKIPS.get(why)
        ):
            self._decline(url, reason, now)

    def record_admitted(self, url: str, variant: Variant, now: float) -> None:
        remember(
            self._urls, hash(url), _Known(_State.ON_ITS_WAY, now, now + _HOLDS_FOR, None, variant), _MOST_URLS
        )

    def record_outcome(self, outcome: Outcome) -> None:
        url, result, now = outcome.prefetch.url, outcome.result, outcome.ended
        known = self._urls.get(hash(url))
        if result.in_cache:
            variant = None if guessed_headers(outcome) else outcome.prefetch.variant
            copy = _Known(_State.OUR_COPY, now, now + (outcome.fresh_for or _HOLDS_FOR), None, variant)
            remember(self._urls, hash(url), copy, _MOST_URLS)
        elif (reason := _OF_RESULTS.get(result)) and not (known and known.reason == Reason(Cause.BUDGET)):
            lasting = reason.cause in (Cause.NOT_KEPT, Cause.GUARD) and result is not Result.EVICTED
            self._decline(url, reason, now, _LEFT_ALONE_FOR if lasting else _HOLDS_FOR)

    def record_document(self, client: str, url: str) -> None:
        """The client has asked for a playlist or an index."""
        latest = (*self._documents.get(hash(client), ())[-3:], hash(url))
        remember(self._documents, hash(client), latest, _MOST_CLIENTS)

    def record_unread(self, url: str, why: str) -> None:
        remember(self._unread, hash(url), f"{url.partition('?')[0]}: {why}", _MOST_CLIENTS)

    def record_read(self, event: DocumentRead) -> None:
        if event.content is not None or event.read.is_guess or not event.read.format:
            self._unread.pop(hash(event.read.url), None)
        elif event.found or event.read.stale_ok or not event.read.lookup:  # a walk looks before it fetches
            self.record_unread(event.read.url, event.error or "Squid held no copy of it")

    def of_miss(
        self, request: Request, refusal: Refusal | None, *, public: bool, restarted_at: float
    ) -> Reason:
        """Call it once for each miss. `refusal` is the guard's, by the URL's text alone."""
        known = self._urls.get(hash(request.url))
        reason = _explained_by(known, request, restarted_at) if known else None
        if not (known and known.reason and known.until > request.time + _HOLDS_FOR):
            until = request.time + _CLIENTS_COPY_LASTS if request.status == 200 else -math.inf
            copy = _Known(_State.CLIENTS_COPY, request.time, until, None, request.variant)
            remember(self._urls, hash(request.url), copy, _MOST_URLS)
        if reason or refusal:
            return reason or Reason(Cause.GUARD, EXPLANATIONS[refusal] if refusal else "")
        for document in reversed(self._documents.get(hash(request.client), ())) if public else ():
            if document != hash(request.url) and document in self._unread:
                return Reason(Cause.DOCUMENT_UNREAD, self._unread[document])
        return Reason(Cause.UNFORESEEN)

    def _decline(self, url: str, reason: Reason, now: float, seconds: float = _HOLDS_FOR) -> None:
        remember(self._urls, hash(url), _Known(_State.DECLINED, now, now + seconds, reason), _MOST_URLS)


def _explained_by(known: _Known, request: Request, restarted_at: float) -> Reason | None:
    is_ours = known.state is _State.OUR_COPY
    if request.start > known.until:
        expired = is_ours and request.start < known.until + _HOLDS_FOR
        return Reason(Cause.NOT_KEPT, "our copy had expired") if expired else None
    if known.reason:
        return known.reason
    if known.state is _State.ON_ITS_WAY or request.start < known.since or request.served is Served.SHARED:
        if known.state is _State.CLIENTS_COPY:
            return None
        return Reason(Cause.TOO_LATE, "the client asked before our copy had arrived")
    if request.served is Served.REVALIDATED:
        return Reason(Cause.NOT_KEPT, "Squid had a copy, but had to ask the origin whether it still holds")
    if known.variant != request.variant:
        return Reason(Cause.OTHER_VARIANT)
    if known.since <= restarted_at:
        return Reason(Cause.NOT_KEPT, "Squid restarted, and lost the copy")
    return _EVICTED if is_ours else Reason(Cause.NOT_KEPT, "it had just been fetched, and no copy was kept")
