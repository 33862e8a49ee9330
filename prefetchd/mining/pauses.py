"""Finds the pause that separates a client's jobs, for `transactions.gap = "auto"`.

Support counts a URL once in each transaction. Too long a gap merges the jobs of a farm behind one address,
so that a hundred of them count as one. Too short a gap cuts a job's requests off from those before them.
Either way fewer requests count, so the gap to take is one under which nearly the most do.
"""

from collections.abc import Iterable

import numpy as np

from prefetchd.columns import Array
from prefetchd.config import Settings
from prefetchd.mining.arrays import encode, run_starts, stable_sort
from prefetchd.mining.transactions import REQUEST, group, within_limit

SAMPLE = 200_000  # the newest requests
# Few and far apart, since each change of the gap makes training count every day again.
GAPS_MS = tuple(1000 * seconds for seconds in (1800, 600, 300, 120, 60, 30, 15, 8, 4, 2, 1))
_NEARLY = 0.9


def gap_ms(settings: Settings, found_ms: int | None = None) -> int:
    """The configured gap. For "auto" it is the one that was found, or else the longest."""
    gap = settings.transactions.gap
    return (found_ms or GAPS_MS[0]) if gap == "auto" else round(gap * 1000)


def gap_ms_for(settings: Settings, clients: Array, urls: Array, starts_ms: Array) -> int:
    """The gap for these requests, whose clients and URLs are given as numbers."""
    if settings.transactions.gap != "auto" or not len(urls):
        return gap_ms(settings)
    newest = np.argsort(starts_ms, kind="stable")[-SAMPLE:]
    counts = _counted_at_each_gap(
        clients[newest], urls[newest], starts_ms[newest], settings.transactions.max_requests
    )
    return next(gap for gap, count in zip(GAPS_MS, counts, strict=True) if count >= _NEARLY * max(counts))


def newest_rows(days: Iterable[Iterable[Array]]) -> Array:
    """Enough REQUEST records for `gap_ms_for`, from batches for each day, the newest day first."""
    rows = np.zeros(0, REQUEST)
    for batches in days:
        for batch in batches:
            rows = np.concatenate([rows, batch])
            if len(rows) > SAMPLE:
                rows = rows.compress(rows["start_ms"] >= np.partition(rows["start_ms"], -SAMPLE)[-SAMPLE])
        if len(rows) >= SAMPLE:
            break
    return rows


def _counted_at_each_gap(clients: Array, urls: Array, starts_ms: Array, max_requests: int) -> list[int]:
    """The requests that could support a rule: for a URL that recurs, new to a transaction, not its first."""
    order, _ = group(clients, starts_ms, GAPS_MS[0])
    codes, pauses = encode(urls[order])[1], np.diff(starts_ms[order], prepend=0)
    new_client, recurs = run_starts(clients[order]), np.bincount(codes)[codes] > 1
    sorted_codes, by_url = stable_sort(codes)
    new_url = run_starts(sorted_codes)
    counts = []
    for gap in GAPS_MS:
        opens = new_client | (pauses > gap)
        numbers = np.cumsum(opens) - 1
        useful = recurs & ~opens & within_limit(numbers, max_requests)
        counts.append(int((useful[by_url] & (new_url | run_starts(numbers[by_url]))).sum()))
    return counts
