"""Three ways to cut requests into transactions. None joins the requests of different clients."""

from typing import Literal

import numpy as np

from prefetchd.mining.arrays import run_starts
from prefetchd.mining.baskets import Integers, ranges
from prefetchd.mining.transactions import bounds, group

Window = Literal["gap", "sliding", "fixed"]


def cut(
    clients: Integers, starts_ms: Integers, window: Window, gap_ms: int, size: int
) -> tuple[Integers, Integers]:
    """Parallel arrays: a transaction's number, from 0, and the position of a request in it, in time order.

    "gap" ends a transaction at a pause over `gap_ms`, or keeps only its first `size` requests. "fixed" ends
    one after every `size` requests. "sliding" starts one of `size` requests at every request; a client with
    fewer has one short transaction.
    """
    order, transactions = group(clients, starts_ms, gap_ms)
    if window == "gap":
        firsts, ends = bounds(transactions)
    else:
        client_firsts, client_ends = bounds(clients[order])
        lengths = client_ends - client_firsts
        place = ranges(np.zeros_like(lengths), lengths)
        left = lengths.repeat(lengths) - place
        opens = place % size == 0 if window == "fixed" else (left >= size) | run_starts(clients[order])
        firsts = opens.nonzero()[0]
        ends = firsts + left[firsts]
    lengths = np.minimum(ends - firsts, size)
    return np.arange(len(firsts)).repeat(lengths), order[ranges(firsts, lengths)]
