"""Says of each client's request what came of it, for `prefetchd explain` and the status page."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from prefetchd.documents.kinds import playlist_format
from prefetchd.model import Request, Result, Served
from prefetchd.predict.admission import Admission
from prefetchd.predict.causes import Causes, Reason
from prefetchd.predict.counters import Cause
from prefetchd.predict.ledger import Decision
from prefetchd.predict.restarts import Restarts
from prefetchd.predict.waits import Waits

_MOST_WAITING = 20_000
_OUTCOME_WAIT = 5.0  # seconds; a client that joins our download can be logged before we have its outcome


class Explained(NamedTuple):
    request: Request
    reason: Reason | None  # None for a hit
    seconds_waited: float  # of the client's own time
    decision: Decision | None = None  # the prefetch that it may have used


class Explainer:
    def __init__(
        self, admission: Admission, waits: Waits, restarts: Restarts, is_public: Callable[[str], bool]
    ) -> None:
        self._admission, self._waits, self._restarts, self._is_public = admission, waits, restarts, is_public
        self.clear()

    def clear(self) -> None:
        self.causes = self._admission.causes = Causes()
        self._waiting: deque[Explained] = deque(maxlen=_MOST_WAITING)

    def record_request(self, request: Request) -> None:
        """Call it before admission hears of the line."""
        admission, reason = self._admission, None
        waited = (
            (request.elapsed_ms or 0) / 1000 * self._waits.share(request.url, request.variant, request.client)
        )
        if request.served is not Served.CACHE:
            refusal, public = admission.guard.refusal_by_text(request.url), self._is_public(request.url)
            public &= not playlist_format(request.url, request.content_type)
            reason = self.causes.of_miss(request, refusal, public=public, restarted_at=self._restarts.latest)
        decisions = admission.ledger.open.get(request.url)
        self._waiting.append(Explained(request, reason, waited, decisions[0] if decisions else None))

    def record_documents(self, request: Request, *, is_being_read: bool, reads_playlists: bool) -> None:
        """Call it once the sources have had the line."""
        is_playlist = playlist_format(request.url, request.content_type) is not None
        if is_playlist or is_being_read:
            self.causes.record_document(request.client, request.url)
        if is_playlist and not reads_playlists:
            self.causes.record_unread(request.url, 'reading it takes strategy = "budget" and documents.video')
        elif is_playlist and request.url.endswith("?"):
            self.causes.record_unread(request.url, "Squid stripped its query from the log")

    def record_tunnel(self, request: Request) -> None:
        self._waits.record(request)
        share = self._waits.share(request.url, request.variant, request.client)
        self._waiting.append(
            Explained(request, Reason(Cause.TUNNELLED), (request.elapsed_ms or 0) / 1000 * share)
        )

    def take(self, now: float) -> list[Explained]:
        """Those whose story is complete, oldest first."""
        ready = []
        while self._waiting:
            request, _, _, decision = self._waiting[0]
            if decision and not decision.outcome and now < request.time + _OUTCOME_WAIT:
                break
            ready.append(self._counted(self._waiting.popleft()))
        return ready

    def _counted(self, explained: Explained) -> Explained:
        outcome = explained.decision.outcome if explained.decision else None
        if explained.reason and outcome and outcome.result is Result.LINK_FULL:
            explained = explained._replace(reason=Reason(Cause.LINK_FULL))  # it was still waiting for room
        if explained.reason:
            totals = self._admission.ledger.totals
            totals.misses[explained.reason.cause] += 1
            totals.miss_ms[explained.reason.cause] += round(explained.seconds_waited * 1000)
        return explained
