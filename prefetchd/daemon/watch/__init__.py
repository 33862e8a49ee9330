"""Watching a daemon: metrics, health, the status page, and what `prefetchd status` reads.

Nothing here is on the path from a line to a prefetch. Figures are read from the daemon's parts when
somebody asks, and pages are drawn on another thread.
"""
