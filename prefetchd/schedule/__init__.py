"""Sends prefetches in order, within what the link and each origin have to spare.

The `scheduler` makes those decisions, with no I/O and with its clock as an argument, so that the daemon,
`hoard` and `simulate` share it. It measures the `link` and learns the origins' `rate_limits`. The
`dispatcher` runs it on the event loop.
"""
