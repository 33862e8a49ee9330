"""Watching a daemon: metrics, health, the status page, and what `prefetchd status` reads.

Nothing here is on the path from a line to a prefetch. The daemon hands out a StatusSnapshot when
somebody asks, and pages are drawn on another thread.
"""
