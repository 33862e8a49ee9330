"""Disconnected hit ratios: the hoarding paper's Figures 3 to 7, and a real trace.

python -m benchmarks.hoarding TRACES_FOLDER [TRACE]     needs matplotlib; draws docs/img/hoarding-*.svg
"""

import sys
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import chain, islice
from pathlib import Path

import numpy as np

from benchmarks.plots import IMAGES, Chart, markdown, save
from benchmarks.quest import Quest
from prefetchd.config import Settings
from prefetchd.hoard.candidates import POPULAR_FROM, HoardCandidate, Reason
from prefetchd.hoard.history import History, transactions_of
from prefetchd.hoard.plan import screen
from prefetchd.hoard.rules import RuleIndex, Thresholds, mine_within_cap
from prefetchd.logs.reader import LogReader
from prefetchd.mining import windows
from prefetchd.mining.baskets import Baskets
from prefetchd.store.demand import DemandRow
from tests.support.baskets import baskets_of

SEEDS = range(10)
SESSIONS = 200
THRESHOLDS = Thresholds(min_support=4, min_confidence=0.25, max_head=2)


def hit_ratios(ranking: Iterable[int], wanted: Sequence[int], sizes: Sequence[int]) -> list[float]:
    """For each size, the share of `wanted` among that many distinct objects from the top of `ranking`."""
    places: dict[int, int] = {}
    for item in ranking:
        places.setdefault(item, len(places))
        if len(places) >= sizes[-1]:
            break
    found = np.array([places.get(item, sizes[-1]) for item in wanted])
    return [float((found < size).mean()) for size in sizes]


def disconnection(rng: np.random.Generator, length: int) -> int:
    """How many of a session's requests come before the link goes: about half."""
    return int(np.clip(round(rng.normal(length / 2, length / 6)), 1, length - 1))


def by_popularity(baskets: Baskets, min_count: int = 1) -> list[int]:
    counts = np.bincount(baskets.items)
    return (-counts).argsort(kind="stable")[: (counts >= min_count).sum()].tolist()


def tails(index: RuleIndex, session: Sequence[int]) -> list[int]:
    return [match.tail for match in index.match(np.array(session))]


def touch(lru: OrderedDict[int, None], items: Iterable[int]) -> None:
    for item in items:
        lru[item] = None
        lru.move_to_end(item)


def synthetic(sizes: Sequence[int], patterns: int = 50, confidence: float = 0.25) -> dict[str, np.ndarray]:
    """Rules come from one run of sessions, and are tried on the next."""
    ratios = defaultdict(list)
    for seed in SEEDS:
        quest, rng = Quest(seed, patterns=patterns), np.random.default_rng(seed)
        past = quest.sessions(SESSIONS)
        baskets = baskets_of(past)
        index = RuleIndex(
            mine_within_cap(baskets, THRESHOLDS._replace(min_confidence=confidence))[0], SESSIONS
        )
        popular, lru = by_popularity(baskets), OrderedDict[int, None]()
        touch(lru, chain.from_iterable(past))
        for session in quest.sessions(SESSIONS):
            if len(session) > 1:
                cut = disconnection(rng, len(session))
                touch(lru, before := session[:cut])
                rankings = {
                    "Rules, then LRU": chain(tails(index, before), reversed(lru)),
                    "Most popular": popular,
                    "LRU": reversed(lru),
                }
                for name, ranking in rankings.items():
                    ratios[name].append(hit_ratios(ranking, session[cut:], sizes))
            touch(lru, session)
    return {name: np.mean(values, axis=0) for name, values in ratios.items()}


def hit_ratio_figures() -> list[Chart]:
    def chart(title: str, label: str, x: Sequence[float], lines: dict) -> Chart:
        return Chart(title, label, "Disconnected hit ratio", x, lines, percent=True)

    def joined(runs: list[dict[str, np.ndarray]]) -> dict[str, list[float]]:
        return {name: [run[name][0] for run in runs] for name in runs[0]}

    sizes, confidences, patterns = range(10, 101, 10), range(0, 101, 10), [10, 25, 50, 100, 150, 200]
    by_confidence = joined([synthetic([50], confidence=percent / 100) for percent in confidences])
    by_patterns = joined([synthetic([50], patterns=count) for count in patterns])
    return [
        chart("Figure 3: cache size", "Objects in the cache", sizes, synthetic(sizes)),
        chart("Figure 4: confidence (cache of 50)", "Minimum confidence, %", confidences, by_confidence),
        chart("Figure 5: patterns (cache of 50)", "Patterns", patterns, by_patterns),
    ]


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        work(*arguments)
        times.append(time.process_time() - began)
    return min(times)


def time_figures() -> list[Chart]:
    quest = Quest(0)
    baskets = baskets_of(quest.sessions(SESSIONS))
    halves = [session[: len(session) // 2 + 1] for session in quest.sessions(2000)]
    counts, matching = [], defaultdict(list)
    for support in (16, 12, 9, 7, 5, 4):
        rules, _ = mine_within_cap(baskets, THRESHOLDS._replace(min_support=support))
        index = RuleIndex(rules, SESSIONS)
        heads = [frozenset(head) for part in rules for head in part.heads.tolist()]
        counts.append(len(index))
        matching["Index"].append(cpu_seconds(lambda i: [tails(i, half) for half in halves], index))
        scan = cpu_seconds(lambda all_: [list(filter(set(half).issuperset, all_)) for half in halves], heads)
        matching["Scan of all rules"].append(scan)
    sizes, mining = [200, 1000, 5000, 20_000, 100_000], []
    sessions = quest.sessions(sizes[-1])
    for size in sizes:
        thresholds = THRESHOLDS._replace(min_support=THRESHOLDS.min_support * size // SESSIONS)
        mining.append(cpu_seconds(mine_within_cap, baskets_of(sessions[:size]), thresholds))
    return [
        Chart("Figure 6: matching 2,000 sessions", "Rules", "CPU seconds", counts, matching),
        Chart("Figure 7: mining", "Sessions", "CPU seconds", sizes, {"Mining": mining}),
    ]


def demand(path: Path) -> list[DemandRow]:
    requests = (request for request in LogReader(path) if request.learnable)
    return [DemandRow(round(r.start * 1000), r.url, r.address, r.user, r.size) for r in requests]


def hoarder(past: np.ndarray, allowed: set[int], **options: object) -> Callable[..., Iterable[int]]:
    """Ranks as `prefetchd hoard --client` does: rules' tails, then popular objects, through the guard."""
    settings = Settings().changed(hoard=options)
    thresholds = Thresholds.of(settings)
    popular = by_popularity(transactions_of(past, settings), POPULAR_FROM)

    @cache
    def learned(client: int | None) -> RuleIndex:
        baskets = transactions_of(past if client is None else past[past["client"] == client], settings)
        return RuleIndex(mine_within_cap(baskets, thresholds)[0], baskets.total)

    def ranking(client: int, before: list[int]) -> Iterable[int]:
        index = learned(client if settings.hoard.per_client else None)
        return filter(allowed.__contains__, chain(tails(index, before), popular))

    return ranking


def trace_figure(folder: Path, name: str) -> tuple[Chart, int]:
    """Learn from the first half. In each transaction of the second, the link goes down part of the way."""
    training, test = demand(folder / f"{name}.train.log.gz"), demand(folder / f"{name}.test.log.gz")
    known, settings = History([training[::-1]]), Settings()
    # `elsewhere` marks the second half, so that both have one numbering of URLs.
    history = History([[request._replace(elsewhere=True) for request in test[::-1]], training[::-1]])
    rows, past = history.rows, history.rows[~history.rows["elsewhere"]]
    passed, _ = screen((HoardCandidate(url, Reason.RULE, 1) for url in known.urls), known.facts, settings)
    allowed = {history.number(candidate.url) for candidate in passed}
    popular = [url for url in by_popularity(transactions_of(past, settings)) if url in allowed]
    everyones, own = OrderedDict[int, None](), defaultdict(OrderedDict)
    methods = {
        "Rules": hoarder(past, allowed),
        "Most popular": lambda _client, _before: popular,
        "LRU, the client's": lambda client, _before: reversed(own[client]),
        "LRU, the proxy's": lambda _client, _before: reversed(everyones),
        "Rules, heads of one": hoarder(past, allowed, max_head=1),
        "Rules, sliding": hoarder(past, allowed, window="sliding"),
        "Rules, fixed": hoarder(past, allowed, window="fixed"),
        "Rules, per client": hoarder(past, allowed, per_client=True),
    }
    later = rows["elsewhere"].nonzero()[0]
    gap_ms, longest = round(settings.transactions.gap * 1000), settings.transactions.max_requests
    numbers, places = windows.cut(rows["client"][later], rows["start_ms"][later], "gap", gap_ms, longest)
    rng, outages = np.random.default_rng(0), {}
    for visit in np.split(later[places], np.diff(numbers).nonzero()[0] + 1):
        if len(visit) > 1:
            cut = disconnection(rng, len(visit))
            outages[visit[cut - 1]] = rows["url"][visit[:cut]].tolist(), rows["url"][visit[cut:]].tolist()

    sizes, ratios = [5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000], defaultdict(list)
    for place, (url, client) in enumerate(rows[["url", "client"]].tolist()):
        touch(everyones, [url])
        touch(own[client], [url])
        if place in outages:
            before, after = outages[place]
            for method, ranking in methods.items():
                ratios[method].append(hit_ratios(ranking(client, before), after, sizes))
    lines = {method: np.mean(values, axis=0) for method, values in ratios.items()}
    chart = Chart(
        name, "Objects in the cache", "Disconnected hit ratio", sizes, lines, percent=True, log_x=True
    )
    return chart, len(outages)


def main(folder: str, trace: str = "bu-feb") -> None:
    real, outages = trace_figure(Path(folder), trace)
    print(f"{trace}: {outages:,} disconnections\n\n{markdown(real)}\n")
    if trace != "bu-feb":
        return
    save(IMAGES / "hoarding-bu-feb.svg", real._replace(lines=dict(islice(real.lines.items(), 4))))
    figures = hit_ratio_figures() + time_figures()
    for figure in figures:
        print(f"{figure.title}\n\n{markdown(figure)}\n")
    save(IMAGES / "hoarding-quest.svg", *figures)


if __name__ == "__main__":
    main(*sys.argv[1:]) if 2 <= len(sys.argv) <= 3 else sys.exit(__doc__)
