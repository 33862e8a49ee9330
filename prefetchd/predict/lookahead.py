"""How far ahead of a client to go.

A source that knows what a client will ask for, and in which order, opens a `Path` and lays out its steps.
The path leaves to the client what it will reach before our copy could, and offers the next few in order. It
goes one step deeper for each request that confirms it, but no deeper than the client's pace calls for, or
than the cache has room for. It withdraws what still waits when the client goes elsewhere.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from prefetchd.model import UNLESS_SENT, Outcome, Prefetch, Request, Result, Served
from prefetchd.predict.admission import Admission
from prefetchd.predict.cache_room import CacheRoom
from prefetchd.predict.candidate import Candidate
from prefetchd.predict.counters import Skip
from prefetchd.predict.guard import Refusal
from prefetchd.predict.pace import Leg, Pace, Timed
from prefetchd.predict.speeds import Speeds
from prefetchd.predict.step import SIZE_IF_UNKNOWN, LayOut, Step
from prefetchd.predict.variants import guessed_headers
from prefetchd.predict.waits import Waits

FIRST_DEPTH = 3  # steps, before any request has confirmed the path
MOST_STEPS = 96  # that are ever looked at
_FETCHES_AHEAD = 3  # a step is fetched once its client is within so many fetch times of it
_MOST_OVER_BUDGET = 4  # steps; a smaller one may still fit
_LEAST_LEFT = 0.85  # of the steps that were laid out
# The step is offered again after the client's next request, or after the next reply to a prefetch.
_UNTIL_NEXT_REQUEST = (Skip.OVER_BUDGET, Skip.CLIENT_FIRST)
_UNTIL_NEXT_REPLY = (Skip.SIZE_UNTRIED, Skip.IN_FLIGHT)
_ANY_URL = "*"


@dataclass(slots=True)
class _Offered:
    """With no prefetch, Squid had the object already, or admission has declined it for good."""

    prefetch: Prefetch | None = None
    ready_at: float | None = None  # when the copy is, or should be, in the cache; None until it is sent
    outcome: Outcome | None = None


class Lookahead:
    """The open paths, and what they have learned together."""

    def __init__(self, admission: Admission, speeds: Speeds, waits: Waits) -> None:
        self.admission, self.speeds, self.waits = admission, speeds, waits
        self.owners: dict[Prefetch, Path] = {}  # of the prefetches that await an outcome
        self.paths: dict[Path, None] = {}
        self.held_up: dict[Path, set[str]] = {}  # until a prefetch of one of these URLs is answered
        self.own_fetches: dict[Path, tuple[Step, float]] = {}  # the largest left to its client, until a time
        self.cache_room = CacheRoom()
        self._led: Request | None = None

    def open(self, source: str, request: Request, lay_out: LayOut, *, player: bool = False) -> "Path":
        """A `player` asks for objects ahead of its need. Close the path when the client has left it."""
        self.paths[path := Path(self, source, request, lay_out, player)] = None
        return path

    def claim(self, request: Request) -> None:
        """A source knows what follows this request, so later sources need not guess."""
        self._led = request

    def is_claimed(self, request: Request) -> bool:
        return request is self._led

    def may_send(self, prefetch: Prefetch, now: float) -> bool:
        """Asked as it leaves the queue. If the client is too close by now, both would go to the origin."""
        path = self.owners.get(prefetch)
        return path.may_send(prefetch, now) if path else True

    def clients_fetches(self, now: float) -> list[tuple[str, int]]:
        """The URL and size of what clients on a path are about to fetch themselves."""
        self.own_fetches = {path: each for path, each in self.own_fetches.items() if each[1] > now}
        return [(step.url, step.facts.size or 0) for step, _ in self.own_fetches.values()]

    def settle(self, outcome: Outcome) -> None:
        if path := self.owners.pop(outcome.prefetch, None):
            path.settle(outcome)
        # What an open path has withdrawn must not come straight back, or two paths could argue for ever.
        is_handed_over = outcome.result.never_sent and path is not None and path not in self.paths
        if is_handed_over or not (outcome.result.never_sent or outcome.result is Result.PROXY_DOWN):
            self.resume(outcome.prefetch.url, outcome.ended)

    def resume(self, url: str, now: float) -> None:
        for path in [path for path, urls in self.held_up.items() if url in urls or _ANY_URL in urls]:
            path.lead(now)

    def doubt_cache(self) -> None:
        """Squid may have lost our copies, so each is offered again."""
        for path in self.paths:
            path.forget_copies()


class Path:
    def __init__(
        self, lookahead: Lookahead, source: str, request: Request, lay_out: LayOut, player: bool
    ) -> None:
        self.pace = Pace(lookahead.speeds, lookahead.waits, request, player)
        self.confirmed = 0  # requests that came as expected
        self._shared, self._source, self._lay_out, self._player = lookahead, source, lay_out, player
        self._offered: dict[str, _Offered] = {}
        self._legs: list[Leg] = []  # as last laid out, up to the last one in reach
        self._laid_out = 0  # how many those were; the client has taken some since
        self._taken = self._taken_squares = 0  # steps so far, and the sum of their sizes squared

    @property
    def request(self) -> Request:
        """The client's latest on this path."""
        return self.pace.request

    def follow(self, request: Request, *, expected: bool) -> None:
        """Takes the client's next request on this path. Call `lead` after it."""
        self.pace.follow(request)
        self.confirmed += expected and not request.aborted
        # As expected and not as they came, so that files which have grown do not enlarge their own credit.
        if leg := next((leg for leg in self._legs if leg.step.url == request.url), None):
            self._legs.remove(leg)
            self._taken += 1
            self._taken_squares += (leg.step.facts.size or SIZE_IF_UNKNOWN) ** 2
        offered = self._offered.get(request.url)
        if offered and offered.outcome and _is_lost(offered.outcome, request):
            self._record_eviction(offered.outcome, request.time)
        self._offered.pop(request.url, None)

    def has_offered(self, url: str) -> bool:
        return url in self._offered

    def is_well_ahead(self) -> bool:
        """Whether `lead` can wait for a later request: few steps are taken, and the next are cached."""
        next_steps = (self._offered.get(leg.step.url) for leg in self._legs[:FIRST_DEPTH])
        are_cached = all(
            each and each.ready_at and (each.outcome or not each.prefetch) for each in next_steps
        )
        return are_cached and len(self._legs) > max(2 * FIRST_DEPTH, _LEAST_LEFT * self._laid_out)

    def lead(self, now: float) -> None:
        """Offer what is due. Call it whenever the steps may have changed."""
        self._shared.held_up.pop(self, None)
        timeline = self._timeline(map(self.pace.leg, islice(self._lay_out(now), MOST_STEPS)), now)
        in_reach: list[Leg] = []
        own: list[Timed] = []  # the first steps, which the client will reach before we could
        for timed in timeline:
            if not timed.is_too_late(now) or self._is_answered(timed.leg.step.url):
                in_reach = self._offer_in_reach(chain([timed], timeline), len(own), now)
                break
            own.append(timed)
            if not self.pace.is_known and len(own) > FIRST_DEPTH:
                break  # it may be asking for all of them at once, which its next lines will show
        self._legs = [timed.leg for timed in own] + in_reach
        self._laid_out = len(self._legs)
        self._leave_to_client(own, now)
        self._withdraw_all_but({leg.step.url for leg in self._legs})

    def close(self) -> None:
        self._withdraw_all_but(set())
        for table in (self._shared.paths, self._shared.held_up, self._shared.own_fetches):
            table.pop(self, None)

    def may_send(self, prefetch: Prefetch, now: float) -> bool:
        offered = self._offered.get(prefetch.url)
        timed = next(
            (each for each in self._timeline(self._legs, now) if each.leg.step.url == prefetch.url), None
        )
        if not (offered and timed):
            return False
        if timed.is_too_late(now):
            self._expect_own_fetch(timed, now)
            return False
        offered.ready_at = now + self._shared.speeds.of(prefetch.url).fetch_time(prefetch.size)
        return True

    def settle(self, outcome: Outcome) -> None:
        url, result = outcome.prefetch.url, outcome.result
        if not (offered := self._offered.get(url)) or offered.prefetch != outcome.prefetch:
            return
        if result.never_sent or result in (Result.PROXY_DOWN, Result.CUT_OFF):
            del self._offered[url]
            return
        offered.outcome, offered.ready_at = outcome, outcome.ended if result.in_cache else None
        if result is Result.EVICTED:
            self._record_eviction(outcome, outcome.ended)
        elif result is Result.ALREADY_CACHED and self in self._shared.paths:
            offered.prefetch = None
            if not any(each.prefetch and not each.outcome for each in self._offered.values()):
                self._shared.held_up[self] = {url}  # they took up none of the depth, so we may go further

    def forget_copies(self) -> None:
        self._offered = {
            url: each for url, each in self._offered.items() if each.prefetch and not each.outcome
        }

    def _offer_in_reach(self, timeline: Iterable[Timed], passed: int, now: float) -> list[Leg]:
        """Returns the steps that are in reach."""
        legs: list[Leg] = []
        sizes: list[int] = []  # of those that are ours to fetch
        first, over_budget = None, 0
        most_between = MOST_STEPS  # the client's pace so far says nothing of the steps that wait for all
        for timed in timeline:
            legs.append(leg := timed.leg)
            if (step := leg.step).waits_for_all:
                most_between = len(sizes)
            if self._was_cached(step.url):
                continue
            first, is_new = first or step, step.url not in self._offered
            if sum(sizes) + (step.facts.size or 0) > self._shared.cache_room.of(step.url, now):
                if is_new:
                    self._shared.admission.decline(step.url, Skip.NO_ROOM, now)
                break
            if self._can_wait(leg, first, min(len(sizes), most_between)):
                break
            sizes.append(step.facts.size or SIZE_IF_UNKNOWN)
            if step.url and is_new and not timed.is_too_late(now):
                place = self.confirmed + passed + len(legs)
                typical_size = step.typical_size or self._typical_size(sizes)
                over_budget += self._offer(step, place, typical_size, now) is Skip.OVER_BUDGET
            if over_budget == _MOST_OVER_BUDGET:  # what is on its way further ahead stays in reach
                further = self._offered.keys() - {each.step.url for each in legs}
                return legs + [each for each in self._legs if each.step.url in further]
            if len(sizes) >= FIRST_DEPTH + self.confirmed:
                break
        return legs

    def _timeline(self, legs: Iterable[Leg], now: float) -> Iterator[Timed]:
        return self.pace.timeline(legs, self._ready_at, now)

    def _ready_at(self, url: str) -> float | None:
        offered = self._offered.get(url)
        return offered.ready_at if offered else None

    def _typical_size(self, ahead: list[int]) -> float:
        """The root mean square, since most of a job's bytes and time are in its few large files."""
        return math.sqrt((self._taken_squares + sum(size**2 for size in ahead)) / (self._taken + len(ahead)))

    def _can_wait(self, leg: Leg, first: Step, steps_between: int) -> bool:
        """Whether it is needed so long after the `first` of ours that there is time to fetch it later."""
        step, later = leg.step, steps_between * self.pace.least_interval
        if step.position is not None and first.position is not None:
            later = min(later, step.position - first.position)  # a page's assets come with it
        return later > _FETCHES_AHEAD * leg.fetch_time

    def _was_cached(self, url: str) -> bool:
        """Such a step costs nothing, so it takes up none of the depth."""
        offered = self._offered.get(url)
        return offered is not None and offered.ready_at is not None and not offered.prefetch

    def _is_answered(self, url: str) -> bool:
        offered = self._offered.get(url)
        return offered is not None and offered.outcome is not None

    def _leave_to_client(self, own: list[Timed], now: float) -> None:
        """Two requests that reach Squid before a reply has begun both go to the origin."""
        self._shared.own_fetches.pop(self, None)
        for place, timed in enumerate(own):
            step = timed.leg.step
            # Hanging up is only for what the client asks for whether or not its other requests have ended.
            is_next = place < timed.leg.width and timed.asked_at <= now + self.pace.pause
            hang_up_at = timed.asked_at if is_next and not step.names_more else UNLESS_SENT
            self._shared.admission.give_way(step.url, hang_up_at)
            self._shared.admission.decline(step.url, Skip.CLIENT_FIRST, now, counted=False)
            if step.url and self._ready_at(step.url) is None:
                self._expect_own_fetch(timed, now)

    def _expect_own_fetch(self, timed: Timed, now: float) -> None:
        step, own_fetches = timed.leg.step, self._shared.own_fetches
        largest, until = own_fetches.get(self, (step, now))
        if step.facts.size and (until <= now or step.facts.size > (largest.facts.size or 0)):
            own_fetches[self] = step, timed.asked_at + 2 * timed.leg.fetch_time

    def _withdraw_all_but(self, urls: set[str]) -> None:
        for url, offered in self._offered.items():
            if offered.prefetch and not offered.outcome and url not in urls:
                self._shared.admission.give_way(url, UNLESS_SENT)

    def _offer(self, step: Step, place: int, typical_size: float, now: float) -> Refusal | Skip | None:
        request, admission = self.request, self._shared.admission
        trigger = request.url.partition("?")[0] if self._player else request.url
        candidate = Candidate(step.url, self._source, trigger, now, step.chance, step.facts, step.variant)
        candidate.vouched, candidate.private, candidate.typical_size = (
            step.vouched,
            step.private,
            typical_size,
        )
        candidate.place, candidate.for_player = place, self._player
        reason = admission.offer(candidate)
        if reason in _UNTIL_NEXT_REQUEST:
            return reason
        if reason in _UNTIL_NEXT_REPLY:
            awaited = step.url if reason is Skip.IN_FLIGHT else _ANY_URL
            self._shared.held_up.setdefault(self, set()).add(awaited)
        elif reason:
            self._offered[step.url] = _Offered(ready_at=now if reason is Skip.FRESH else None)
        else:
            self._offered[step.url] = _Offered(prefetch := admission.ledger.in_flight(step.url)[-1])
            self._shared.owners[prefetch] = self
        return reason

    def _record_eviction(self, lost: Outcome, now: float) -> None:
        sent = [each for each in self._offered.values() if each.prefetch and each.ready_at is not None]
        ahead = sum(
            each.outcome.size if each.outcome else each.prefetch.size for each in sent if each.prefetch
        )
        self._shared.cache_room.record_eviction(lost.prefetch.url, max(ahead, lost.size), now)


def _is_lost(outcome: Outcome, request: Request) -> bool:
    """Whether the client missed a copy of ours that should still have served it."""
    is_fresh = outcome.ended < request.start < outcome.ended + (outcome.fresh_for or 0)
    is_theirs = outcome.prefetch.variant == request.variant and not guessed_headers(outcome)
    return outcome.result is Result.FETCHED and request.served is Served.ORIGIN and is_fresh and is_theirs
