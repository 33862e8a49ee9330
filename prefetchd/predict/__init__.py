"""Decides what to fetch. It has no I/O and no clock, so the daemon and the simulator agree."""
