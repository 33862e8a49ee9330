"""Sends prefetches in order, within the limits on concurrency and on waiting.

The `scheduler` makes those decisions, with no I/O and with its clock as an argument, so that the daemon,
`hoard` and `simulate` share it. The `dispatcher` runs it on the event loop.
"""
