"""Keeps the traffic that prefetching adds within its limits, whichever source proposed it.

`charges` works out what each prefetch added, and `allowance` turns the room that is left into a price.
"""
