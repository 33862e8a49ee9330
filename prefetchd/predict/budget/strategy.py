"""Weighs what a prefetch may gain against the price of wasting it."""

import heapq
import math

from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, Request, Result, Served
from prefetchd.predict.budget.allowance import LEAST_ODDS, Allowance
from prefetchd.predict.budget.catalogue import MOST_URLS, MOST_VISITORS, NEVER, Known
from prefetchd.predict.budget.copies import Copies
from prefetchd.predict.budget.habits import Habits
from prefetchd.predict.budget.learned import Learned
from prefetchd.predict.guard import LONGEST_URL, Guard, Refusal
from prefetchd.predict.holds import Holds
from prefetchd.predict.ledger import Ledger
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.totals import Skip

POPULARITY = 0.3  # the weight of other clients' unannounced requests, beside the odds for this client
AGEING = 0.18  # odds fall with this power of the time since the pair was last seen
LOOK_AHEAD = 10.0  # seconds; a copy that expires this soon is fetched as it does
RENEWALS_A_LINE = 8
_HELD_FOR = 5.0
_THIN_VISITS, _RULE_VISITS, _RULES_BORROWED = 3, 4, 4
_HEAVIEST = 1e50

_CACHE, _REVALIDATED, _SHARED, _OTHER = Served.CACHE, Served.REVALIDATED, Served.SHARED, Served.OTHER


class Budget:
    def __init__(
        self, settings: Settings, guard: Guard, rules: RuleBook, holds: Holds, ledger: Ledger
    ) -> None:
        self.rules, self._holds, self._ledger = rules, holds, ledger
        self._configure(settings, guard)
        self._pending: dict[Prefetch, tuple[Known, int]] = {}
        self._proxy_down = False
        self.adopt(Learned.blank())

    @property
    def threshold(self) -> float:
        return 1 - 1 / (1 + self._allowance.threshold)

    def adopt(self, learned: Learned) -> None:
        self.learned = learned
        self._catalogue, self._pace = learned.catalogue, learned.pace
        limits = self._settings.prefetch
        learned.set_shares(limits.extra_requests, limits.extra_bytes)
        self._allowance = Allowance(limits.extra_requests, limits.extra_bytes, learned.books)
        self._habits = Habits(self._catalogue, self._pace)
        self._copies = Copies(self._allowance, self._pace)
        self._renewals: list[tuple[float, int, Known]] = []

    def reconfigure(self, settings: Settings, guard: Guard) -> None:
        self._configure(settings, guard)
        self._allowance.shares = settings.prefetch.extra_requests, settings.prefetch.extra_bytes
        self.learned.set_shares(*self._allowance.shares)
        self._allowance.reprice()
        self._think_again()

    def forget_clients(self, idle_at: float | None = None) -> None:
        self._habits.forget_clients(idle_at)
        if idle_at is None:
            for known in self._catalogue.by_url.values():
                known.visitors = ()

    def observe(self, request: Request, served: Served, act: bool) -> list[Prefetch]:
        """Takes a learnable line, or a redirect."""
        now, elapsed_ms, address, _, status, _, _, url, user, _, _, variant = request
        if len(url) > LONGEST_URL:
            return []
        pace = self._pace
        pace.countdown -= 1
        if not pace.countdown or now >= pace.next_step:
            self._step(now)
        start = now - elapsed_ms / 1000 if elapsed_ms else now
        client = hash(user or address)
        known = self._catalogue.by_url.get(url)
        if known is None:
            known = self._catalogue.add(url)
        else:
            known.lives = 2
        wanted = (status == 200 or status == 304) and url[-1] != "?"
        repeat = known.clients
        if status == 200 or status == 304:
            self._note_reply(known, request, served, start, client, act)
        odds = self._habits.follow(client, known, start, now, wanted=wanted)
        if wanted and repeat:
            allowance = self._allowance
            odds /= allowance.request_price + allowance.byte_price * known.size
            known.surprises += pace.weight / (1 + odds * odds)
        prefetches: list[Prefetch] = []
        if act and known.url:
            self._allowance.reprice()
            if known.visits < _THIN_VISITS:
                self._borrow_rules(known)
            if known.successors:
                self._choose(known, now, variant, prefetches)
            if known.surprises and known.renewal == math.inf:
                self._plan_renewal(known)
            if self._renewals and self._renewals[0][0] <= now:
                self._renew(now, prefetches)
        known.visits += 1
        return prefetches

    def settle(self, outcome: Outcome) -> None:
        known, reserved = self._pending.pop(outcome.prefetch, (None, 0))
        if known is None:
            return
        self._copies.settle(known, outcome, reserved)
        self._allowance.reprice()
        if outcome.result is Result.PROXY_DOWN:
            if not self._proxy_down:
                self._think_again()  # a restart empties Squid's memory cache
            self._proxy_down = True
        elif outcome.status is not None:
            self._proxy_down = False
        if known.surprises and known.expires > outcome.ended:
            self._plan_renewal(known)

    def _configure(self, settings: Settings, guard: Guard) -> None:
        self._settings, self._guard = settings, guard
        self._dry_run = settings.prefetch.dry_run
        self._enough_clients = min(settings.prefetch.min_clients, MOST_VISITORS)

    def _note_reply(
        self, known: Known, request: Request, served: Served, start: float, client: int, act: bool
    ) -> None:
        now, size = request.time, request.size or 0
        visitors = known.visitors
        if len(visitors) < self._enough_clients and client not in visitors:
            known.visitors = (*visitors, client)
            # After a restart we cannot tell these clients from the saved ones, so the two do not add up.
            known.clients = max(known.clients, len(visitors) + 1)
        if size and request.status == 200:
            if served is not _CACHE or not known.size:
                self._allowance.note_size(size)
            known.size = size
        if known.variant != request.accept_encoding:
            known.variant, known.expires, known.plain_fetched = request.accept_encoding, NEVER, NEVER
        known.last_asked = start
        if self._dry_run:
            self._copies.client_spared(known)
        if served is _CACHE or served is _SHARED or (served is _OTHER and start < known.expires):
            if served is _CACHE:
                known.from_cache = True
            self._copies.client_hit(known, start, now, counted=act)
        else:
            known.fetch_time = now - start
            self._copies.client_missed(known, start, now, 0 if served is _REVALIDATED else size, counted=act)

    def _choose(self, trigger: Known, now: float, variant: str | None, prefetches: list[Prefetch]) -> None:
        self._ledger.totals.matched += 1
        pace, allowance = self._pace, self._allowance
        request_price, byte_price = allowance.request_price, allowance.byte_price
        popularity, lifetime = POPULARITY * pace.rate_per_weight, pace.lifetime
        visits, soon = trigger.visits, now + LOOK_AHEAD
        worthy = []
        for known, (earned, followed, last) in trigger.successors.items():
            if known.quiet_until > soon and (variant is None or variant == known.variant):
                continue
            odds = earned / (visits - followed + 1) if visits > followed else earned
            others = known.surprises * popularity * (known.lifetime or lifetime)
            price = request_price + byte_price * known.size
            if odds + others > price:
                odds = odds * (1 + (pace.clock - last) / lifetime) ** -AGEING + others
                if odds > price:
                    worthy.append((-odds / price, known.number, odds, known))
        if request_price == math.inf:
            self._ledger.totals.skips[Skip.OVER_BUDGET] += 1
        worthy.sort()
        for _, _, odds, known in worthy:
            self._fetch(known, trigger.url, now, odds, variant, prefetches)

    def _renew(self, now: float, prefetches: list[Prefetch]) -> None:
        """Replace expired copies that are asked for often and without warning."""
        renewals = self._renewals
        for _ in range(RENEWALS_A_LINE):
            if not renewals or renewals[0][0] > now:
                return
            due, _, known = heapq.heappop(renewals)
            if due != known.renewal:
                continue
            known.renewal = math.inf
            if self._expiry(known) > now:
                self._plan_renewal(known)
            elif known.quiet_until < math.inf:
                odds = self._popularity(known)
                if odds > self._allowance.request_price + self._allowance.byte_price * known.size:
                    self._fetch(known, known.url, now, odds, known.variant, prefetches)

    def _plan_renewal(self, known: Known) -> None:
        due = self._expiry(known)
        if NEVER < due < known.renewal and self._popularity(known) > LEAST_ODDS:
            if len(self._renewals) >= 2 * MOST_URLS:
                self._renewals = sorted(r for r in self._renewals if r[2].url and r[0] == r[2].renewal)
            known.renewal = due
            heapq.heappush(self._renewals, (due, known.number, known))

    def _expiry(self, known: Known) -> float:
        return known.expires if known.expires > known.fetched else known.fetched + self._pace.lifetime

    def _popularity(self, known: Known) -> float:
        return (
            POPULARITY
            * known.surprises
            * self._pace.rate_per_weight
            * (known.lifetime or self._pace.lifetime)
        )

    def _fetch(
        self,
        known: Known,
        trigger: str,
        now: float,
        odds: float,
        variant: str | None,
        prefetches: list[Prefetch],
    ) -> None:
        if not known.url:
            return
        allowance, skips = self._allowance, self._ledger.totals.skips
        size = known.size or round(allowance.books.mean_size)
        delay = 0.0
        if variant == known.variant and now < known.expires <= now + LOOK_AHEAD:
            delay = math.ceil((known.expires - now) * 1000) / 1000
        if known.pending:
            skips[Skip.IN_FLIGHT] += 1
        elif known.quiet_until > now and not delay and variant == known.variant:
            skips[Skip.FRESH] += 1
        elif refusal := self._refusal(known):
            skips[refusal] += 1
            known.quiet_until = math.inf  # until a client asks for it again
        elif hold := self._holds.reason(known.url, variant, now + delay):
            skips[hold] += 1
            known.quiet_until = now + LOOK_AHEAD + _HELD_FOR
        elif odds <= allowance.request_price + allowance.byte_price * size or not allowance.affords(
            size, odds
        ):
            skips[Skip.OVER_BUDGET] += 1
        else:
            if variant != known.variant:
                known.variant, known.expires, known.plain_fetched = variant, NEVER, NEVER
            prefetch = Prefetch(known.url, trigger, now, odds / (1 + odds), delay, variant)
            known.pending, known.quiet_until = True, math.inf
            self._pending[prefetch] = known, size
            self._ledger.add(prefetch)
            allowance.charge(1, size)
            allowance.reprice()
            prefetches.append(prefetch)

    def _refusal(self, known: Known) -> Refusal | None:
        facts = known.facts
        refusal = self._guard.refusal(known.url, facts)
        if refusal in (Refusal.FEW_CLIENTS, Refusal.QUERY) and (mined := self.rules.facts(known.url)):
            facts = facts._replace(clients=max(facts.clients, mined.clients), from_cache=mined.from_cache)
            return self._guard.refusal(known.url, facts)
        return refusal

    def _borrow_rules(self, known: Known) -> None:
        """Mined rules reach further back, and to other nodes: they stand in for counts that we lack."""
        rules = self.rules.rules_for(known.url)[:_RULES_BORROWED]
        catalogue = self._catalogue
        for rule in rules:
            successor = catalogue.by_url.get(rule.descendant)
            if successor is None:
                successor = catalogue.add(rule.descendant)
                if facts := self.rules.facts(rule.descendant):
                    successor.size, successor.fetch_time = facts.size or 0, (facts.origin_ms or 0) / 1000
            if not known.url:
                return
            catalogue.pairs += successor not in known.successors
            earned, followed, _ = known.successors.get(successor, (0.0, 0.0, 0.0))
            count = rule.confidence * _RULE_VISITS
            known.successors[successor] = earned + count, followed + count, self._pace.clock
        if rules:
            known.visits += _RULE_VISITS

    def _step(self, now: float) -> None:
        pace = self._pace
        pace.step(now)
        if pace.weight > _HEAVIEST:
            for known in self._catalogue.by_url.values():
                known.surprises /= pace.weight
            pace.rate_per_weight *= pace.weight
            pace.total_weight /= pace.weight
            pace.weight = 1.0

    def _think_again(self) -> None:
        for known in self._catalogue.by_url.values():
            if not known.pending:
                known.quiet_until = NEVER
