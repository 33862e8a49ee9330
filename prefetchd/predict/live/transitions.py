"""Counts which request follows which.

The credit for a request goes to the client's last earlier line that left time to fetch it. Lines before
that one get little, since waiting for the later sign costs nothing and risks less.
"""

from collections import OrderedDict, deque

from prefetchd.model import Rule
from prefetchd.predict.live.pace import Pace
from prefetchd.predict.live.urls import MOST_PAIRS, Pair, UrlStats, UrlTable
from prefetchd.predict.rulebook import RuleBook

MOST_CLIENTS = 10_000
MOST_SUCCESSORS = 24
WINDOW = 150.0
EARLIER_CREDIT = 0.2  # of the next line's
LATE_CREDIT = 0.2
MOST_VISITS = 32.0  # counts are halved here, so that a changed page is soon learned anew
_LINES_KEPT = 16  # browsers fetch many objects at once, and those cannot foretell each other
_TIMELY_LINES = 4
_LATE_LINES = 2
_REACTION = 0.010
_SUCCESSORS_SPARED = 14
_FADED = 0.05
_RULES_BORROWED, _VISITS_BORROWED = 4, 4


class TransitionCounts:
    def __init__(self, urls: UrlTable, pace: Pace) -> None:
        self._urls, self._pace = urls, pace
        self._lines: OrderedDict[int, deque[tuple[UrlStats, float]]] = OrderedDict()

    def follow(self, client: int, stats: UrlStats, start: float, end: float, wanted: bool) -> float:
        """Record a line, as a successor too if `wanted`. Returns the best odds that foretold it in time."""
        lines = self._lines.get(client)
        best_odds = 0.0
        if lines is None:
            lines = self._lines[client] = deque(maxlen=_LINES_KEPT)
            if len(self._lines) > MOST_CLIENTS:
                self._lines.popitem(last=False)
        else:
            self._lines.move_to_end(client)
            if wanted:
                best_odds = self._credit(lines, stats, start)
        lines.appendleft((stats, end))
        if stats.visits >= MOST_VISITS:
            self._halve(stats)
        return best_odds

    def borrow(self, stats: UrlStats, rules: tuple[Rule, ...], book: RuleBook) -> None:
        """Mined rules reach further back, and to other nodes: they stand in for counts that we lack."""
        urls = self._urls
        for rule in rules[:_RULES_BORROWED]:
            successor = urls.by_url.get(rule.descendant)
            if successor is None:
                successor = urls.add(rule.descendant)
                if facts := book.facts(rule.descendant):
                    successor.size, successor.fetch_time = facts.size or 0, (facts.origin_ms or 0) / 1000
                    successor.variant = facts.variant
            if not stats.url:
                return
            urls.pairs += successor not in stats.successors
            earned, followed, _ = stats.successors.get(successor, (0.0, 0.0, 0.0))
            count = rule.confidence * _VISITS_BORROWED
            stats.successors[successor] = earned + count, followed + count, self._pace.clock
        stats.visits += _VISITS_BORROWED

    def forget_clients(self, idle_at: float | None = None) -> None:
        """All of them, or those whose lines can foretell nothing after `idle_at`."""
        lines = self._lines
        while lines and (idle_at is None or next(iter(lines.values()))[0][1] < idle_at - 2 * WINDOW):
            lines.popitem(last=False)

    def _credit(self, lines: deque[tuple[UrlStats, float]], stats: UrlStats, start: float) -> float:
        urls, clock = self._urls, self._pace.clock
        in_time, oldest = start - stats.fetch_time - _REACTION, start - WINDOW
        next_credit, timely, late, best_odds = 1.0, 0, 0, 0.0
        credited: list[UrlStats] = []
        for earlier, end in lines:
            if earlier is stats or end < oldest or timely == _TIMELY_LINES:
                break
            if end > start or earlier in credited or not earlier.url:
                continue
            if end <= in_time:
                credit = next_credit
                next_credit *= EARLIER_CREDIT
                timely += 1
            elif late < _LATE_LINES:
                credit = LATE_CREDIT
                late += 1
            else:
                continue
            credited.append(earlier)
            successors = earlier.successors
            if pair := successors.get(stats):
                earned, followed, _ = pair
                successors[stats] = earned + credit, followed + 1, clock
                if end <= in_time:
                    best_odds = max(best_odds, earned / max(earlier.visits - followed, 1))
            else:
                if len(successors) >= MOST_SUCCESSORS:
                    self._thin(earlier)
                earlier.successors[stats] = credit, 1.0, clock
                urls.pairs += 1
        if urls.pairs > MOST_PAIRS:
            urls.make_room()
        return best_odds

    def _thin(self, stats: UrlStats) -> None:
        # Of equals, the newer stays.
        ranked = sorted(stats.successors.items(), key=lambda item: (-item[1][0], -item[1][2]))
        self._replace(stats, dict([item for item in ranked if item[0].url][:_SUCCESSORS_SPARED]))

    def _halve(self, stats: UrlStats) -> None:
        stats.visits /= 2
        halved = {
            successor: (earned / 2, followed / 2, last)
            for successor, (earned, followed, last) in stats.successors.items()
            if earned > _FADED and successor.url
        }
        self._replace(stats, halved)

    def _replace(self, stats: UrlStats, successors: dict[UrlStats, Pair]) -> None:
        self._urls.pairs += len(successors) - len(stats.successors)
        stats.successors = successors
