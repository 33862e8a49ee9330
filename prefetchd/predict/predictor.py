"""Takes requests and outcomes, and returns prefetches. The daemon and the simulator both drive it."""

from collections.abc import Iterator
from dataclasses import replace

from prefetchd.config import Settings
from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.model import (
    LONGEST_URL,
    REDIRECTS,
    WEB_SCHEMES,
    WHOLE_RANGE,
    Outcome,
    Prefetch,
    Request,
    Result,
    Served,
    Transfer,
    Variant,
    Withdrawal,
)
from prefetchd.predict import snapshot
from prefetchd.predict.admission import Admission
from prefetchd.predict.budget.allowance import BudgetTotals
from prefetchd.predict.budget.charges import Budget
from prefetchd.predict.counters import Counters
from prefetchd.predict.explainer import Explainer
from prefetchd.predict.ledger import LONGEST_WAIT, Decision, Ledger
from prefetchd.predict.live.counts import LiveCounts
from prefetchd.predict.lookahead import Lookahead
from prefetchd.predict.reads import Reads
from prefetchd.predict.restarts import Restarts
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.source import Context, MakeSources, Source
from prefetchd.predict.speeds import Speeds
from prefetchd.predict.variants import UselessVariant
from prefetchd.predict.waits import Waits

ADOPTED = "warm"  # stands as the source of what `warm` and `hoard` fetch


class Predictor:
    def __init__(self, settings: Settings, rules: RuleBook, make_sources: MakeSources, reads: Reads) -> None:
        """If `reads` are possible, the driver must answer each of `take_reads` with `document_read`."""
        live = LiveCounts()
        self.speeds, self._waits, self._restarts = Speeds(), Waits(), Restarts()
        budget = Budget(live, BudgetTotals(), settings.prefetch, self._restarts)
        ledger = Ledger(self.speeds, self._waits, self._restarts)
        self._admission = Admission(settings, live, budget, ledger, self._is_public)
        self._make_sources = make_sources
        self._explainer: Explainer | None = None
        self._proxy_down = False
        self._reads = reads
        self._start_sources(settings, rules, live)

    @property
    def totals(self) -> Counters:
        return self._admission.ledger.totals

    @totals.setter
    def totals(self, totals: Counters) -> None:
        self._admission.ledger.totals = totals

    @property
    def recent(self) -> list[Decision]:
        """The latest decisions, newest first."""
        return list(reversed(self._admission.ledger.recent))

    @property
    def threshold(self) -> float | None:
        """The chance of use that `budget` now asks of an object of average size. None with `top`."""
        return self._admission.budget.threshold if self._admission.budgeted else None

    @property
    def source_names(self) -> list[str]:
        return [source.name for source in self._every_source if source.name] + [ADOPTED]

    def explain_requests(self) -> Explainer:
        """From now on, find the cause of each miss."""
        self._explainer = self._explainer or Explainer(
            self._admission, self._waits, self._restarts, self._is_public
        )
        return self._explainer

    @property
    def budget_totals(self) -> BudgetTotals:
        return self._admission.budget.totals

    def restore_budget(self, totals: BudgetTotals) -> None:
        self._admission.budget = Budget(
            self._context.live, totals, self._context.settings.prefetch, self._restarts
        )
        self._context.prices = self._admission.budget.prices

    def set_rules(self, rules: RuleBook) -> None:
        self._context.rules = rules
        for source in self._every_source:
            source.context_changed()

    def reconfigure(self, settings: Settings) -> None:
        self._admission.reconfigure(settings)
        self._context.settings = settings
        self._context.live.reconfigure(settings)
        self._sources = self._strategies[settings.prefetch.strategy]
        self.set_rules(self._context.rules)

    def observe(self, request: Request, act: bool = True) -> list[Prefetch]:
        """Take a line that is not ours. With `act` false it teaches, but starts and counts nothing."""
        admission, live = self._admission, self._context.live
        if act and request.method == "CONNECT" and request.status == 200 and not request.size:  # bumped
            self._waits.record_connection(request)
        if request.in_parts:
            if request.range is not None or not any(each.is_whole_file(request) for each in self._sources):
                admission.record_part(request)
                for source in self._sources if act else ():
                    source.part_read(request, admission.offer)
                return admission.take_admitted()
            request = replace(request, range=WHOLE_RANGE)
        if not (request.learnable or _is_redirect(request)) or len(request.url) > LONGEST_URL:
            return []
        if admission.budgeted:
            live.keep_time(request.time)
        if request.learnable:
            self.speeds.record_request(request)
            if act:
                self._waits.record(request)
                if self._explainer:
                    self._explainer.record_request(request)
            admission.record_request(request, counted=act)
        if admission.budgeted:
            live.record_request(request)
        for source in self._sources if request.learnable else ():
            source.observe(request, act=act)
        if not act:
            return []
        matches = [source.propose(request, admission.offer) for source in self._sources]
        self.totals.matched += any(matches)
        if self._explainer:
            reads_playlists = admission.budgeted and self._context.settings.documents.video
            self._explainer.record_documents(
                request, is_being_read=request.url in self._reads, reads_playlists=reads_playlists
            )
        return admission.take_admitted()

    def recall(self, request: Request) -> None:
        """Take a line from before we started. No snapshot holds how clients wait, or where they are."""
        if request.learnable:
            self._waits.record(request)
        for source in self._sources:
            source.recall(request)

    def may_send(self, prefetch: Prefetch, now: float) -> bool:
        """Ask as it leaves the queue."""
        return self._context.lookahead.may_send(prefetch, now)

    def clients_fetches(self, now: float) -> list[tuple[str, int]]:
        """The URL and size of each object that a client is expected to be fetching from its origin."""
        return self._context.lookahead.clients_fetches(now)

    def record_delay(self, request: Request, seconds: float) -> None:
        self._admission.ledger.record_delay(request, seconds)

    def reply_began(self, transfer: Transfer) -> list[Prefetch]:
        self._admission.record_reply(transfer)
        self._context.lookahead.resume(transfer.prefetch.url, transfer.began or transfer.sent)
        return self._admission.take_admitted()

    def adopt(self, line: Request) -> None:
        """Take the line of a fetch by `warm` or `hoard`, to credit a hit on it. No budget covers it."""
        prefetch = Prefetch(line.url, line.url, line.start, 1.0, variant=line.variant, source=ADOPTED)
        self.speeds.record_request(line)
        self._admission.ledger.add(prefetch)
        self._admission.ledger.settle(
            Outcome(
                prefetch, Result.FETCHED, line.start, line.time, line.status, line.size or 0, LONGEST_WAIT
            )
        )

    def settle(self, outcome: Outcome) -> list[Prefetch]:
        self._admission.settle(outcome)
        if outcome.result is Result.PROXY_DOWN:
            if not self._proxy_down:
                self.doubt_cache(outcome.ended)
            self._proxy_down = True
        elif outcome.status is not None:
            self._proxy_down = False
        for source in self._sources:
            source.settle(outcome, self._admission.offer)
        self._context.lookahead.settle(outcome)
        return self._admission.take_admitted()

    def take_reads(self) -> list[Read]:
        """The documents that the events since the last call have made worth reading."""
        return self._reads.take_unsent()

    def document_read(self, event: DocumentRead) -> list[Prefetch]:
        self._reads.answered(event)
        if self._explainer:
            self._explainer.causes.record_read(event)
        for source in self._sources:
            source.document_read(event, self._admission.offer)
        return self._admission.take_admitted()

    def take_withdrawals(self) -> list[Withdrawal]:
        """What the events since the last call have made pointless."""
        return self._admission.take_withdrawn()

    def doubt_cache(self, now: float) -> None:
        """Squid may have restarted, which empties its memory cache. Asking again costs a local hit."""
        self._restarts.latest = now
        self._admission.holds.doubt_copies(now)
        self._context.lookahead.doubt_cache()
        self._context.live.clear_suppressions()

    def is_backed_off(self, outcome: Outcome) -> bool:
        """Whether its host is, now that it has been settled."""
        return self._admission.holds.backoff.is_backed_off(outcome.prefetch.url, outcome.ended)

    def usual_variant(self, url: str) -> Variant:
        """The headers of the client that would ask for it, if it is a package's index."""
        return next(filter(None, (source.usual_variant(url) for source in self._sources)), Variant())

    def useless_variant(self, now: float) -> UselessVariant | None:
        return self._admission.holds.guesses.newest_useless(now)

    def advance(self, now: float) -> None:
        """Settle as wasted what has expired unused, and forget the clients that have left."""
        self._admission.ledger.advance(now)
        self._context.live.transitions.forget_clients(idle_at=now)
        for source in self._sources:
            source.advance(now)

    def forget_clients(self) -> None:
        """Call it after lines that name clients differently from the live log, or one would count as two."""
        self._context.live.forget_clients()

    def unlearn(self) -> None:
        """Drop all that live lines have taught, under any strategy, and the decisions that rest on it."""
        self._admission.ledger.recent.clear()
        if self._explainer:
            self._explainer.clear()
        self.restore(b"".join(snapshot.pieces(LiveCounts(), BudgetTotals())))

    def snapshot(self) -> bytes:
        """What `budget` has learned; empty with `top`."""
        return b"".join(self.snapshot_pieces())

    def snapshot_pieces(self) -> Iterator[bytes]:
        """The same in pieces that take a millisecond or two each. Other calls may come between them."""
        if self._admission.budgeted:
            yield from snapshot.pieces(self._context.live, self._admission.budget.totals)

    def restore(self, data: bytes) -> None:
        """Raises ValueError, and changes nothing, if `data` is no whole snapshot."""
        live, totals = snapshot.unpack(data)
        self._context.live = self._admission.holds.live = live
        self.restore_budget(totals)
        self._start_sources(self._context.settings, self._context.rules, live)

    def _start_sources(self, settings: Settings, rules: RuleBook, live: LiveCounts) -> None:
        admission = self._admission
        self._context = Context(
            settings,
            rules,
            live,
            admission.budget.prices,
            admission.ledger.in_flight,
            Lookahead(admission, self.speeds, self._waits),
            self._reads,
        )
        # Those of every strategy are kept, so that a change of strategy and back loses nothing.
        self._strategies = self._make_sources(self._context)
        self._every_source: list[Source] = [each for sources in self._strategies.values() for each in sources]
        self.reconfigure(settings)

    def _is_public(self, url: str) -> bool:
        return any(source.is_public(url) for source in self._every_source)


def _is_redirect(request: Request) -> bool:
    """A redirect is never fetched, but it predicts its target."""
    allowed = request.status in REDIRECTS and request.served is not Served.DENIED
    return allowed and request.method == "GET" and request.url.startswith(WEB_SCHEMES)
