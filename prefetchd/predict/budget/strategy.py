"""Weighs what a prefetch may gain against the price of wasting it.

Both are odds, hits gained for each fetch wasted. The gain has two parts: how often this request has announced
the object, and how often anybody asks for it unannounced while a copy lasts.
"""

import math

from prefetchd.config import Settings
from prefetchd.model import LONGEST_URL, Outcome, Prefetch, Request, Result, Served
from prefetchd.predict.budget.allowance import LEAST_ODDS, Allowance
from prefetchd.predict.budget.catalogue import MOST_VISITORS, NEVER, Known
from prefetchd.predict.budget.copies import LOOK_AHEAD, Copies
from prefetchd.predict.budget.habits import Habits
from prefetchd.predict.budget.learned import Learned
from prefetchd.predict.budget.renewals import Renewals
from prefetchd.predict.guard import Guard, Refusal
from prefetchd.predict.holds import Holds
from prefetchd.predict.ledger import Ledger
from prefetchd.predict.rulebook import RuleBook
from prefetchd.predict.totals import Skip

POPULARITY = 0.3  # the weight of the second part
ANNOUNCED = 0.2  # the odds at which a request counts as half announced
AGEING = 0.18  # odds fall with this power of the time since the pair was last seen
_HELD_FOR = 5.0
_THIN_VISITS = _PROVEN = 3


class Budget:
    def __init__(
        self, settings: Settings, guard: Guard, rules: RuleBook, holds: Holds, ledger: Ledger
    ) -> None:
        self.rules, self._holds, self._ledger = rules, holds, ledger
        self._settings, self._guard = settings, guard
        self._pending: dict[Prefetch, tuple[Known, int, float]] = {}
        self._proxy_down = False
        self.adopt(Learned.blank())

    @property
    def threshold(self) -> float:
        return 1 - 1 / (1 + self._allowance.price(self.learned.books.mean_size))

    def adopt(self, learned: Learned) -> None:
        self.learned = learned
        self._pending.clear()  # they were charged to the old books
        self._catalogue, self._pace = learned.catalogue, learned.pace
        self._habits = Habits(self._catalogue, self._pace)
        self._renewals = Renewals(self._pace)
        self.reconfigure(self._settings, self._guard)

    def reconfigure(self, settings: Settings, guard: Guard) -> None:
        self._settings, self._guard = settings, guard
        limits = settings.prefetch
        self._enough_clients = min(limits.min_clients, MOST_VISITORS)
        self.learned.set_shares(limits.extra_requests, limits.extra_bytes)
        self._allowance = Allowance(limits, self.learned.books, self._pending)
        self._copies = Copies(self._allowance, self._pace, dry_run=limits.dry_run)
        self._think_again()

    def forget_clients(self, idle_at: float | None = None) -> None:
        self._habits.forget_clients(idle_at)
        if idle_at is None:
            for known in self._catalogue.by_url.values():
                known.visitors = ()

    def observe(self, request: Request, served: Served, act: bool) -> list[Prefetch]:
        """Takes a learnable line, or a redirect."""
        now, elapsed_ms, address, _, status, _, _, url, user, _, _, variant, _ = request
        if len(url) > LONGEST_URL:
            return []
        pace = self._pace
        pace.countdown -= 1
        if not pace.countdown or now >= pace.next_step:
            self.learned.step(now)
        start = now - elapsed_ms / 1000 if elapsed_ms else now
        client = hash(user or address)
        known = self._catalogue.by_url.get(url)
        if known is None:
            known = self._catalogue.add(url)
        else:
            known.lives = 2
        wanted, repeat = False, known.clients
        if status == 200 or status == 304:
            wanted = url[-1] != "?"
            if len(known.visitors) < self._enough_clients:
                known.meet(client)
            self._copies.note(known, request, served, start, act)
        odds = self._habits.follow(client, known, start, now, wanted) / ANNOUNCED
        if wanted and repeat:
            known.surprises += pace.weight / (1 + odds * odds)
        prefetches: list[Prefetch] = []
        if act:
            if known.visits < _THIN_VISITS and (rules := self.rules.rules_for(url)):
                self._habits.borrow(known, rules, self.rules)
            if known.successors:
                self._choose(known, now, variant, prefetches)
            if known.renewal == math.inf and known.surprises and self._popularity(known) > LEAST_ODDS:
                self._renewals.plan(known)
            if self._renewals.next_due <= now:
                self._renew(now, prefetches)
        known.visits += 1
        return prefetches

    def settle(self, outcome: Outcome) -> None:
        known, size, share = self._pending.pop(outcome.prefetch, (None, 0, 0.0))
        if known is None:
            return
        self._copies.settle(known, outcome, size, share)
        if outcome.result is Result.PROXY_DOWN:
            if not self._proxy_down:
                self._think_again()  # a restart empties Squid's memory cache
            self._proxy_down = True
        elif outcome.status is not None:
            self._proxy_down = False
        if known.expires > outcome.ended and self._popularity(known) > LEAST_ODDS:
            self._renewals.plan(known)

    def _choose(self, trigger: Known, now: float, variant: str | None, prefetches: list[Prefetch]) -> None:
        self._ledger.totals.matched += 1
        successors = trigger.successors
        if variant is None:
            candidates = [known for known in successors if known.quiet_until <= now]
        else:
            candidates = [k for k in successors if k.quiet_until <= now or (k.variant != variant and k.url)]
        if not candidates:
            return
        request_price, byte_price = self._allowance.prices()
        if request_price == math.inf:
            self._ledger.totals.skips[Skip.OVER_BUDGET] += 1
            return
        pace, visits, enough_clients = self._pace, trigger.visits, self._enough_clients
        popularity, lifetime = POPULARITY * pace.rate_per_weight, pace.lifetime
        worthy = []
        for known in candidates:
            # Most URLs have had one visitor: asking the guard now saves weighing them again and again.
            if known.clients < enough_clients and not known.from_cache and self._refused(known):
                continue
            earned, followed, last = successors[known]
            # What has never failed to follow risks nothing by being fetched before its last sign.
            odds = earned / (visits - followed + 1) if visits > followed else max(earned, followed - _PROVEN)
            others = known.surprises * popularity * (known.lifetime or lifetime)
            price = request_price + byte_price * known.size
            if odds + others > price:
                odds = odds * (1 + (pace.clock - last) / lifetime) ** -AGEING + others
                if odds > price:
                    worthy.append((-odds / price, known.number, odds, known))
        for _, _, odds, known in sorted(worthy):
            if prefetch := self._fetch(known, trigger.url, now, odds, variant):
                prefetches.append(prefetch)

    def _renew(self, now: float, prefetches: list[Prefetch]) -> None:
        """Replace expired copies that are asked for often and without warning."""
        for known in self._renewals.expired(now):
            odds = self._popularity(known)
            worthy = known.quiet_until < math.inf and odds > self._allowance.price(known.size)
            if worthy and (prefetch := self._fetch(known, known.url, now, odds, known.variant)):
                prefetches.append(prefetch)

    def _popularity(self, known: Known) -> float:
        pace = self._pace
        return POPULARITY * known.surprises * pace.rate_per_weight * (known.lifetime or pace.lifetime)

    def _fetch(
        self, known: Known, trigger: str, now: float, odds: float, variant: str | None
    ) -> Prefetch | None:
        allowance, skips = self._allowance, self._ledger.totals.skips
        size = known.size or round(allowance.books.mean_size)
        delay = 0.0
        if variant == known.variant and now < known.expires <= now + LOOK_AHEAD:
            delay = math.ceil((known.expires - now) * 1000) / 1000
        if known.pending:
            skips[Skip.IN_FLIGHT] += 1
        elif hold := self._holds.reason(known.url, variant, now + delay):
            skips[hold] += 1
            known.quiet_until = now + _HELD_FOR
        elif self._refused(known):
            pass
        elif (share := allowance.reserve(size, odds)) is None:
            skips[Skip.OVER_BUDGET] += 1
        else:
            if variant != known.variant:
                known.switch_to(variant)
            prefetch = Prefetch(known.url, trigger, now, odds / (1 + odds), delay, variant)
            known.pending, known.quiet_until = True, math.inf
            self._pending[prefetch] = known, size, share
            self._ledger.add(prefetch)
            return prefetch
        return None

    def _refused(self, known: Known) -> bool:
        facts = known.facts
        refusal = self._guard.refusal(known.url, facts)
        if refusal in (Refusal.FEW_CLIENTS, Refusal.QUERY) and (mined := self.rules.facts(known.url)):
            facts = facts._replace(clients=max(facts.clients, mined.clients), from_cache=mined.from_cache)
            refusal = self._guard.refusal(known.url, facts)
        if refusal:
            self._ledger.totals.skips[refusal] += 1
            known.quiet_until = math.inf  # until a client asks for it again
        return refusal is not None

    def _think_again(self) -> None:
        for known in self._catalogue.by_url.values():
            if not known.pending:
                known.quiet_until = NEVER
