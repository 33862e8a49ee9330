"""The itemset miner beside its peers: the same answers, and the CPU time of each.

python -m benchmarks.itemsets BASKETS_FOLDER     needs pyfim, mlxtend and efficient-apriori

Every miner starts from lists of integers and ends with its own form of result. A peer's time is that of its
best algorithm. A Python peer runs in a process of its own, which is stopped at a limit of time or memory.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import efficient_apriori
import fim
import pandas as pd
from mlxtend import frequent_patterns
from mlxtend.preprocessing import TransactionEncoder

from prefetchd.hoard.basket_file import read_baskets
from prefetchd.mining.itemsets import Itemsets, frequent_itemsets
from tests.support.baskets import baskets_of, lists_of

MIN_COUNTS = {"bms-webview-1": (60, 36), "mushroom": (1625, 813), "T10I4D100K": (1000, 100)}
MOST_SECONDS, MOST_BYTES = 30, 6 << 30

Lists = list[list[int]]


def ours(lists: Lists, count: int) -> list[Itemsets]:
    return frequent_itemsets(baskets_of(lists), count)


def pyfim(algorithm: Callable) -> Callable[[Lists, int], list]:
    return lambda lists, count: algorithm(lists, supp=-count, report="a")


def mlxtend(algorithm: Callable) -> Callable[[Lists, int], int]:
    def run(lists: Lists, count: int) -> int:
        table = pd.DataFrame(TransactionEncoder().fit_transform(lists))
        return len(algorithm(table, min_support=(count - 0.5) / len(lists)))

    return run


def apriori(lists: Lists, count: int) -> int:
    found, _ = efficient_apriori.itemsets_from_transactions(lists, (count - 0.5) / len(lists), max_length=99)
    return sum(map(len, found.values()))


def timed(miner: Callable, lists: Lists, count: int) -> tuple[float, object]:
    began = time.process_time()
    result = miner(lists, count)
    return time.process_time() - began, result


def limited(miner: Callable[[Lists, int], int], lists: Lists, count: int, expected: int) -> float:
    """The miner's time, or infinity if it passed a limit."""

    def work() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        try:
            results.put(timed(miner, lists, count))
        except MemoryError:
            return

    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    (process := context.Process(target=work)).start()
    process.join()
    if process.exitcode > 0:
        sys.exit("A peer failed.")
    seconds, found = (float("inf"), expected) if results.empty() else results.get()
    if found != expected:
        sys.exit(f"A peer found {found} itemsets, and we found {expected}.")
    return seconds


def checked_total(lists: Lists, count: int) -> int:
    found = {
        tuple(row): support
        for level in ours(lists, count)
        for row, support in zip(level.items.tolist(), level.counts.tolist(), strict=True)
    }
    # pyFIM leaves out an itemset that is in every transaction; one empty transaction brings it back.
    if found != {tuple(sorted(row)): support for row, support in pyfim(fim.eclat)([*lists, []], count)}:
        sys.exit("The itemsets differ from pyFIM's.")
    return len(found)


def main(folder: str) -> None:
    print("| Set | Min. count | Itemsets | prefetchd | pyFIM | mlxtend | efficient-apriori |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for name, counts in MIN_COUNTS.items():
        lists = lists_of(read_baskets(Path(folder) / f"{name}.dat.gz").baskets)
        for count in counts:
            total = checked_total(lists, count)
            own = min(timed(ours, lists, count)[0] for _ in range(3))
            algorithms = frequent_patterns.fpgrowth, frequent_patterns.apriori
            peers = [
                min(timed(pyfim(a), lists, count)[0] for a in (fim.eclat, fim.fpgrowth) for _ in range(3)),
                min(limited(mlxtend(algorithm), lists, count, total) for algorithm in algorithms),
                limited(apriori, lists, count, total),
            ]
            cells = [f"{s:.3g} s ({s / own:.1f}x)" if s < float("inf") else "over the limit" for s in peers]
            print(f"| {name} | {count:,} | {total:,} | {own:.3g} s | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
